// Package statement signs and verifies what realms say: advertisements, consent certificates and
// delegations. It knows their common envelope, and nothing of what they mean.
package statement

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/realm"
)

const (
	version = 1
	// domain keeps these signatures apart from those that the same key makes for TLS.
	domain = "waymark statement\x00"
	// MaxSize is the limit on an encoded statement.
	MaxSize = 256 << 10
	// MaxSkew is how far ahead of ours a signer's clock may be.
	MaxSkew = time.Minute
)

// Why a statement is refused.
var (
	ErrForged  = errors.New("its signature is wrong")
	ErrExpired = errors.New("it has expired")
)

// A Statement has had its envelope read. It must not be changed.
type Statement struct {
	*apiv1.Statement
	Signed          *apiv1.Signed
	Signer          realm.Name
	Issued, Expires time.Time
}

// Sign fills in the envelope of a statement that has its body.
func Sign(key *crypto.RealmKey, s *apiv1.Statement, issued, expires time.Time) *apiv1.Signed {
	s.Version, s.Signer, s.IssueTime, s.ExpireTime = version, key.Name().String(), timestamppb.New(issued), timestamppb.New(expires)
	encoded, err := proto.MarshalOptions{}.MarshalAppend([]byte(domain), s)
	if err != nil {
		panic(err) // only for a string that is not UTF-8, and ours are names and addresses that were checked
	}
	return &apiv1.Signed{Statement: encoded[len(domain):], Signature: ed25519.Sign(key.Signer(), encoded)}
}

// Peek reads a statement, without believing it.
func Peek(signed *apiv1.Signed) (Statement, error) {
	s := Statement{Statement: new(apiv1.Statement), Signed: signed}
	if n := len(signed.GetStatement()); n > MaxSize {
		return Statement{}, fmt.Errorf("its %d bytes are over the limit of %d", n, MaxSize)
	}
	if err := proto.Unmarshal(signed.GetStatement(), s.Statement); err != nil || s.GetVersion() == 0 {
		return Statement{}, errors.New("it is malformed")
	}
	if s.GetVersion() != version {
		return Statement{}, fmt.Errorf("it is in version %d of the format, and this Waymark reads version %d", s.GetVersion(), version)
	}
	var err error
	s.Signer, err = realm.ParseName(s.GetSigner())
	s.Issued, s.Expires = s.GetIssueTime().AsTime(), s.GetExpireTime().AsTime()
	return s, err
}

// Check verifies the signature, and that the statement is in force.
func (s Statement) Check(now time.Time) error {
	switch {
	case !crypto.Verify(s.Signer, append([]byte(domain), s.Signed.GetStatement()...), s.Signed.GetSignature()):
		return ErrForged
	case !now.Before(s.Expires):
		return fmt.Errorf("%w, at %s", ErrExpired, s.Expires.Format(time.RFC3339))
	case s.Issued.After(now.Add(MaxSkew)):
		return fmt.Errorf("it is dated %s, which is still to come; one of the clocks is wrong", s.Issued.Format(time.RFC3339))
	}
	return nil
}

// Verify is [Peek] and [Statement.Check].
func Verify(signed *apiv1.Signed, now time.Time) (Statement, error) {
	s, err := Peek(signed)
	if err == nil {
		err = s.Check(now)
	}
	return s, err
}

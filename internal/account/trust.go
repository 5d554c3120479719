package account

import (
	"crypto/ed25519"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

// Why a SETUP is refused.
var (
	ErrUntrusted = errors.New("the certificate is not trusted")
	ErrSignature = errors.New("the signature is wrong")
)

// A Sender is the subject of a certificate.
type Sender struct {
	Key         realm.Name
	Certificate *x509.Certificate
}

// ID returns what stands for the sender in its packets.
func (s Sender) ID() wire.SenderID { return wire.SenderIDOf(s.Key) }

// SenderOf fails for a certificate that is not fit for a sender. It does not ask who has issued it.
func SenderOf(c *x509.Certificate) (Sender, error) {
	switch key, isEd25519 := c.PublicKey.(ed25519.PublicKey); {
	case !isEd25519 || crypto.CheckName(realm.Name(key)) != nil:
		return Sender{}, errors.New("a sender's certificate must be for an Ed25519 key")
	case len(c.Raw) > wire.MaxCertificateLen:
		return Sender{}, fmt.Errorf("a sender's certificate has up to %d bytes, not %d", wire.MaxCertificateLen, len(c.Raw))
	default:
		return Sender{realm.Name(key), c}, nil
	}
}

// Claimant returns whom a SETUP says that it is from.
func Claimant(ip wire.IPv4) (Sender, error) {
	c, err := x509.ParseCertificate(wire.SNAPP(ip.Payload()).Certificate())
	if err != nil {
		return Sender{}, fmt.Errorf("%w: %w", ErrUntrusted, err)
	}
	s, err := SenderOf(c)
	if err != nil {
		return Sender{}, fmt.Errorf("%w: %w", ErrUntrusted, err)
	}
	return s, nil
}

// A Trust is the certificates that an operator trusts: those of CAs, and of single senders. It never changes.
type Trust struct{ roots *x509.CertPool }

// NewTrust returns a Trust.
func NewTrust(certificates ...*x509.Certificate) *Trust {
	t := &Trust{x509.NewCertPool()}
	for _, c := range certificates {
		t.roots.AddCert(c)
	}
	return t
}

// Check fails with [ErrUntrusted] unless a sender's certificate is valid at a certain time, and is trusted or issued by one that is.
func (t *Trust) Check(s Sender, at time.Time) error {
	options := x509.VerifyOptions{Roots: t.roots, CurrentTime: at, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}}
	if _, err := s.Certificate.Verify(options); err != nil {
		return fmt.Errorf("%w: %w", ErrUntrusted, err)
	}
	return nil
}

// Verify returns the sender of a SETUP, or fails with [ErrUntrusted] or [ErrSignature].
func (t *Trust) Verify(ip wire.IPv4, at time.Time) (Sender, error) {
	s, err := Claimant(ip)
	if err == nil {
		err = t.Check(s, at)
	}
	if err == nil && !ed25519.Verify(s.Key[:], signed(ip), wire.SNAPP(ip.Payload()).Signature()) {
		err = ErrSignature
	}
	if err != nil {
		return Sender{}, err
	}
	return s, nil
}

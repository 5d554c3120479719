// Package topology is what a realm knows of those above it, from their signed advertisements (ICING §4).
// It does no I/O.
package topology

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/statement"
	"github.com/waymark-net/waymark/internal/yamldoc"
	"github.com/waymark-net/waymark/realm"
)

// Limits on an advertisement.
const (
	MaxProviders = 16
	MaxPeers     = 256
	MaxLifetime  = 24 * time.Hour
	maxSize      = 20 << 10
)

// An Advertisement is a realm's links, and how to reach its server.
type Advertisement struct {
	Providers, Peers []realm.Name
	// Vnode is the one to propose to its consent server.
	Vnode      realm.Vnode
	Address    string
	Bootstrap  *Bootstrap // nil if its server takes no ICING packets
	PathServer bool

	// These are set by signing or verifying.
	Realm           realm.Name
	Issued, Expires time.Time
	Signed          *apiv1.Signed
}

// A Bootstrap is a vnode that leads only to a realm's server, with its public key (ICING §3.5).
type Bootstrap struct {
	Vnode, ReplyVnode realm.Vnode
	Key               crypto.Key
}

// Sign makes a the advertisement of a realm.
func (a *Advertisement) Sign(key *crypto.RealmKey, issued, expires time.Time) {
	m := &apiv1.Advertisement{Providers: texts(a.Providers), Peers: texts(a.Peers), Vnode: uint32(a.Vnode), Address: a.Address, PathServer: a.PathServer}
	if b := a.Bootstrap; b != nil {
		m.Bootstrap = &apiv1.Bootstrap{Vnode: uint32(b.Vnode), ReplyVnode: uint32(b.ReplyVnode), Key: b.Key[:]}
	}
	a.Realm, a.Issued, a.Expires = key.Name(), issued, expires
	a.Signed = statement.Sign(key, &apiv1.Statement{Body: &apiv1.Statement_Advertisement{Advertisement: m}}, issued, expires)
}

func verify(s statement.Statement, now time.Time) (*Advertisement, error) {
	m := s.GetAdvertisement()
	switch err := s.Check(now); {
	case err != nil:
		return nil, err
	case m == nil:
		return nil, errors.New("it is another kind of statement")
	case proto.Size(s.Signed) > maxSize:
		return nil, fmt.Errorf("it has over %d bytes", maxSize)
	case s.Expires.Sub(s.Issued) > MaxLifetime:
		return nil, fmt.Errorf("it would last for more than %v", MaxLifetime)
	case len(m.GetProviders()) > MaxProviders || len(m.GetPeers()) > MaxPeers:
		return nil, fmt.Errorf("it has more than %d providers or %d peers", MaxProviders, MaxPeers)
	case m.GetBootstrap() != nil && len(m.GetBootstrap().GetKey()) != crypto.BlockSize:
		return nil, errors.New("its bootstrap key has the wrong length")
	}
	a := &Advertisement{Vnode: realm.Vnode(m.GetVnode()), PathServer: m.GetPathServer(), Realm: s.Signer, Issued: s.Issued, Expires: s.Expires, Signed: s.Signed}
	if b := m.GetBootstrap(); b != nil {
		a.Bootstrap = &Bootstrap{realm.Vnode(b.GetVnode()), realm.Vnode(b.GetReplyVnode()), crypto.Key(b.GetKey())}
	}
	var providersErr, peersErr, addressErr error
	a.Providers, providersErr = names(m.GetProviders())
	a.Peers, peersErr = names(m.GetPeers())
	a.Address, addressErr = yamldoc.Address(m.GetAddress(), 0)
	return a, cmp.Or(providersErr, peersErr, addressErr)
}

// Size returns how many bytes it takes to pass a on.
func (a *Advertisement) Size() int { return proto.Size(a.Signed) }

func texts(names []realm.Name) (texts []string) {
	for _, name := range names {
		texts = append(texts, name.String())
	}
	return texts
}

func names(texts []string) (_ []realm.Name, err error) {
	names := make([]realm.Name, len(texts))
	for i := 0; i < len(texts) && err == nil; i++ {
		names[i], err = realm.ParseName(texts[i])
	}
	return names, err
}

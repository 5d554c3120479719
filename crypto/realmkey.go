package crypto

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"fmt"
	"io"

	"filippo.io/edwards25519"

	"github.com/waymark-net/waymark/realm"
)

// ErrBadName means that a realm name is not a public key that anyone could hold alone.
var ErrBadName = errors.New("not a usable Ed25519 public key")

// A RealmKey is the private key of a realm, whose name is the matching Ed25519 public key.
type RealmKey struct {
	seed     [ed25519.SeedSize]byte
	name     realm.Name
	exchange *ecdh.PrivateKey
}

// NewRealmKey returns the key of a new realm.
func NewRealmKey() *RealmKey {
	var seed [ed25519.SeedSize]byte
	rand.Read(seed[:])
	return RealmKeyFromSeed(seed)
}

// RealmKeyFromSeed returns the key that has the given Ed25519 seed (RFC 8032).
func RealmKeyFromSeed(seed [ed25519.SeedSize]byte) *RealmKey {
	expanded := sha512.Sum512(seed[:])
	exchange, err := ecdh.X25519().NewPrivateKey(expanded[:32])
	if err != nil {
		panic(err) // only when the runtime forbids X25519
	}
	public := ed25519.NewKeyFromSeed(seed[:])[ed25519.SeedSize:]
	return &RealmKey{seed: seed, name: realm.Name(public), exchange: exchange}
}

// Name returns the realm's name.
func (k *RealmKey) Name() realm.Name { return k.name }

// Seed returns the secret from which RealmKeyFromSeed makes k.
func (k *RealmKey) Seed() [ed25519.SeedSize]byte { return k.seed }

// Format implements [fmt.Formatter], to hide k from every verb.
func (RealmKey) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// Pairwise returns k(i,j), the key that this realm shares with peer without their ever having
// spoken (ICING §3.2). It costs an X25519, which is why forwarders cache the result.
func (k *RealmKey) Pairwise(peer realm.Name) (Key, error) {
	public, err := publicKey(peer)
	if err != nil {
		return Key{}, err
	}
	secret, err := k.exchange.ECDH(public)
	if err != nil {
		return Key{}, err
	}
	lesser, greater := k.name[:], peer[:]
	if bytes.Compare(lesser, greater) > 0 {
		lesser, greater = greater, lesser
	}
	key, err := hkdf.Key(sha256.New, secret, nil, "waymark icing 1"+string(lesser)+string(greater), BlockSize)
	if err != nil {
		return Key{}, err
	}
	return Key(key), nil
}

// CheckName returns [ErrBadName] for the names that [RealmKey.Pairwise] refuses, at a fraction of
// its cost.
func CheckName(name realm.Name) error {
	_, err := publicKey(name)
	return err
}

// ParseName is [realm.ParseName] and [CheckName].
func ParseName(text string) (realm.Name, error) {
	name, err := realm.ParseName(text)
	if err == nil {
		err = CheckName(name)
	}
	return name, err
}

// publicKey returns a name in Montgomery form.
func publicKey(name realm.Name) (*ecdh.PublicKey, error) {
	point, err := new(edwards25519.Point).SetBytes(name[:])
	if err != nil || !bytes.Equal(point.Bytes(), name[:]) || hasSmallOrder(point) {
		return nil, fmt.Errorf("realm %s: %w", name, ErrBadName)
	}
	return ecdh.X25519().NewPublicKey(point.BytesMontgomery())
}

func hasSmallOrder(p *edwards25519.Point) bool {
	return new(edwards25519.Point).MultByCofactor(p).Equal(edwards25519.NewIdentityPoint()) == 1
}

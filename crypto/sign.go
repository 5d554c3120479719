package crypto

import (
	"crypto/ed25519"
	"crypto/hpke"

	"github.com/waymark-net/waymark/realm"
)

// Signer returns k in the form that crypto/ed25519, crypto/x509 and crypto/tls take.
func (k *RealmKey) Signer() ed25519.PrivateKey {
	return append(k.seed[:len(k.seed):len(k.seed)], k.name[:]...)
}

// Verify reports whether a realm has signed a message. A name that anyone could sign for signs nothing.
func Verify(signer realm.Name, message, signature []byte) bool {
	return ed25519.Verify(signer[:], message, signature) && CheckName(signer) == nil
}

// Seal encrypts a secret so that only one realm can open it, and only for the same purpose. It is HPKE
// (RFC 9180) in base mode, with X25519, HKDF-SHA-256 and AES-128-GCM.
func Seal(to realm.Name, purpose, secret []byte) ([]byte, error) {
	public, err := publicKey(to)
	if err != nil {
		return nil, err
	}
	recipient, err := hpke.NewDHKEMPublicKey(public)
	if err != nil {
		return nil, err
	}
	return hpke.Seal(recipient, hpke.HKDFSHA256(), hpke.AES128GCM(), purpose, secret)
}

// Open is the reverse of [Seal].
func (k *RealmKey) Open(purpose, sealed []byte) ([]byte, error) {
	private, err := hpke.NewDHKEMPrivateKey(k.exchange)
	if err != nil {
		return nil, err
	}
	return hpke.Open(private, hpke.HKDFSHA256(), hpke.AES128GCM(), purpose, sealed)
}

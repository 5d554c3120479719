package account

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"time"

	"github.com/waymark-net/waymark/crypto"
)

// SelfSigned returns a sender's certificate that is valid from yesterday for ten years, and that routers must be told to
// trust by itself. It is for benchmarks and tests, which need no CA.
func SelfSigned(name string, key *crypto.RealmKey) (*x509.Certificate, error) {
	const day = 24 * time.Hour
	t := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotBefore: time.Now().Add(-day), NotAfter: time.Now().Add(3652 * day)}
	der, err := x509.CreateCertificate(rand.Reader, t, t, ed25519.PublicKey(new(key.Name())[:]), key.Signer())
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}

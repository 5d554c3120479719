// Package realmrpc carries gRPC calls between parties that know each other only by their realm keys: over TLS,
// or in ICING packets. Anyone may call, so it bounds what a caller can cost.
package realmrpc

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"time"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/realm"
)

// Port is where a realm's server takes TLS, unless it is told otherwise.
const Port = 9479

// Credentials are a realm key, as TLS presents it.
type Credentials struct{ certificate tls.Certificate }

// NewCredentials wraps a key in a certificate of its own signing. Nothing in that counts but the key.
func NewCredentials(key *crypto.RealmKey) (*Credentials, error) {
	template := &x509.Certificate{Subject: pkix.Name{CommonName: key.Name().String()}, NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Signer().Public(), key.Signer())
	return &Credentials{tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key.Signer()}}, err
}

// config demands a realm key of the other end, and if expected is not nil, that one.
func (c *Credentials) config(expected *realm.Name) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{c.certificate}, SessionTicketsDisabled: true, NextProtos: []string{"h2"},
		// There is no CA. The handshake proves that the other end holds the key, and the key is its name.
		ClientAuth: tls.RequireAnyClientCert, InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			name, err := nameOf(state)
			if err == nil && expected != nil && name != *expected {
				err = fmt.Errorf("it has the key of realm %s, and not of %s", name.Short(), expected.Short())
			}
			return err
		},
	}
}

func nameOf(state tls.ConnectionState) (realm.Name, error) {
	if len(state.PeerCertificates) > 0 {
		if key, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey); ok {
			return realm.Name(key), crypto.CheckName(realm.Name(key))
		}
	}
	return realm.Name{}, errors.New("its certificate is not of a realm key")
}

// Package certs makes and reads the certificates of the API's mutual TLS. No error of it quotes a key.
package certs

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"

	"github.com/waymark-net/waymark/internal/textfile"
)

// A Role is what a client may do. It is an organizational unit in the subject of its certificate.
type Role string

// The roles.
const (
	Admin    Role = "admin"
	ReadOnly Role = "read-only"
)

// RoleOf returns the least role that a certificate names, or "".
func RoleOf(c *x509.Certificate) Role {
	for _, role := range []Role{ReadOnly, Admin} {
		if slices.Contains(c.Subject.OrganizationalUnit, string(role)) {
			return role
		}
	}
	return ""
}

// Files names the PEM files of one party. Key is empty if Cert holds it too.
type Files struct{ Cert, Key, CA string }

// An Identity is a party's certificate, and those of the CAs that it trusts.
type Identity struct {
	Certificate tls.Certificate
	CAs         *x509.CertPool
}

// Load reads the files.
func (f Files) Load() (id Identity, err error) {
	if id.Certificate, err = readPair(f.Cert, cmp.Or(f.Key, f.Cert)); err != nil {
		return id, err
	}
	ca, err := readPEM(f.CA)
	if id.CAs = x509.NewCertPool(); err == nil && !id.CAs.AppendCertsFromPEM(ca) {
		err = fmt.Errorf("%s: there is no PEM certificate in it", f.CA)
	}
	return id, err
}

func readPair(certFile, keyFile string) (tls.Certificate, error) {
	cert, certErr := readPEM(certFile)
	key, err := readPEM(keyFile)
	if err = cmp.Or(certErr, err); err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return pair, fmt.Errorf("%s: %s", strings.Join(slices.Compact([]string{certFile, keyFile}), " and "), strings.TrimPrefix(err.Error(), "tls: "))
	}
	return pair, nil
}

func readPEM(path string) (trimmed []byte, err error) {
	const maxSize = 1 << 20
	text, err := textfile.Read(path, maxSize)
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			trimmed = append(append(trimmed, line...), '\n')
		}
	}
	return trimmed, err
}

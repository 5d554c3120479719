// Package certs makes and reads the certificates of the API's mutual TLS, and of SNAPP's accountable senders.
// No error of it quotes a key.
package certs

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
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

// NameOf returns the name of a certificate's subject, fit for a terminal: if need be in quotes, with escapes.
func NameOf(c *x509.Certificate) string {
	name := cmp.Or(c.Subject.CommonName, c.Subject.String())
	if quoted := fmt.Sprintf("%.80q", name); quoted != `"`+name+`"` {
		return quoted
	}
	return name
}

// Fingerprint returns the SHA-256 of a certificate, in hex.
func Fingerprint(c *x509.Certificate) string { return fmt.Sprintf("%x", sha256.Sum256(c.Raw)) }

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
		err = fmt.Errorf("%s: %w", f.CA, errNoCertificate)
	}
	return id, err
}

// ReadCertificates returns all that a PEM file holds, which is at least one. It passes over keys.
func ReadCertificates(file string) ([]*x509.Certificate, error) {
	text, err := readPEM(file)
	if err != nil {
		return nil, err
	}
	found, err := parseCertificates(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return found, nil
}

// ReadAll is [ReadCertificates] for a file or a directory. In a directory it reads what ends in .pem or .crt, and
// passes over files that hold no certificate.
func ReadAll(path string) (all []*x509.Certificate, err error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return ReadCertificates(path)
	}
	files, err := os.ReadDir(path)
	for _, f := range files {
		if suffix := filepath.Ext(f.Name()); f.IsDir() || suffix != withKey && suffix != withoutKey {
			continue
		}
		found, err := ReadCertificates(filepath.Join(path, f.Name()))
		if all = append(all, found...); err != nil && !errors.Is(err, errNoCertificate) {
			return nil, err
		}
	}
	if err == nil && len(all) == 0 {
		err = fmt.Errorf("%s: %w", path, errNoCertificate)
	}
	return all, err
}

var errNoCertificate = errors.New("there is no PEM certificate in it")

const certificateType, keyType = "CERTIFICATE", "PRIVATE KEY"

func encode(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

// parseCertificates splits the text itself, because [pem.Decode] skips a damaged block in silence.
func parseCertificates(text []byte) (found []*x509.Certificate, err error) {
	const begin, end = "-----BEGIN " + certificateType + "-----", "-----END " + certificateType + "-----"
	for _, rest := range bytes.Split(text, []byte(begin))[1:] {
		body, _, ended := bytes.Cut(rest, []byte(end))
		der, err := base64.StdEncoding.DecodeString(string(body))
		if err != nil || !ended {
			return nil, fmt.Errorf("certificate %d is damaged or cut short", len(found)+1)
		}
		c, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, fmt.Errorf("certificate %d: %w", len(found)+1, err)
		}
		found = append(found, c)
	}
	switch {
	case bytes.Count(text, []byte(end)) > len(found):
		return nil, errors.New("the start of a certificate is damaged")
	case len(found) == 0:
		return nil, errNoCertificate
	}
	return found, nil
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

package certs

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/account"
	"github.com/waymark-net/waymark/wire"
)

// LoadSender reads an accountable sender's certificate and its key. KeyFile is empty if certFile holds the key too.
func LoadSender(certFile, keyFile string) (*x509.Certificate, *crypto.RealmKey, error) {
	pair, err := readPair(certFile, cmp.Or(keyFile, certFile))
	if err != nil {
		return nil, nil, err
	}
	if _, err := account.SenderOf(pair.Leaf); err != nil {
		return nil, nil, fmt.Errorf("%s: %w; `waymark certs --sender` makes one", certFile, err)
	}
	return pair.Leaf, crypto.RealmKeyFromSeed([ed25519.SeedSize]byte(pair.PrivateKey.(ed25519.PrivateKey).Seed())), nil
}

// ParseSender reads "NAME", or "NAME=KEY" for a sender that has made its own key.
func ParseSender(text string) (Subject, error) {
	name, key, hasKey := strings.Cut(text, "=")
	s := Subject{Name: strings.TrimSpace(name), Sender: true}
	if hasKey {
		parsed, err := crypto.ParseName(strings.TrimSpace(key))
		if err != nil {
			return s, fmt.Errorf("the key of %.80q must be the 64 hex digits that `waymark keygen realm` prints: %w", name, err)
		}
		s.Key = &parsed
	}
	return s, nil
}

// A senderFile is a sender's certificate in a CA's directory.
type senderFile struct {
	account.Sender
	path string
}

func (f senderFile) name() string   { return f.Certificate.Subject.CommonName }
func (f senderFile) holdsKey() bool { return filepath.Ext(f.path) == withKey }

// senderFiles returns those that are named as [Issue] names them.
func senderFiles(dir string) (found []senderFile) {
	files, _ := os.ReadDir(dir) // there may be none yet
	for _, file := range files {
		path, suffix := filepath.Join(dir, file.Name()), filepath.Ext(file.Name())
		if suffix != withKey && suffix != withoutKey {
			continue
		}
		if held, _ := ReadCertificates(path); len(held) > 0 && !held[0].IsCA && held[0].Subject.CommonName+suffix == file.Name() {
			if sender, err := account.SenderOf(held[0]); err == nil {
				found = append(found, senderFile{sender, path})
			}
		}
	}
	return found
}

// settleSender finds the key of a sender's certificate. One that is renewed keeps its key, and so its ID. No ID
// is certified under two names, for a packet would then be attributed to both.
func (o *Order) settleSender(j *job, known []senderFile) error {
	var former *senderFile
	for _, f := range known {
		switch {
		case f.name() == j.Name:
			former = &f
		case j.Key != nil && wire.SenderIDOf(*j.Key) == f.ID():
			return fmt.Errorf("the key of %q is that of %s", j.Name, f.path)
		}
	}
	switch {
	case former == nil:
		return j.settleNewSender(o.Dir)
	case !o.Renew:
		return errExists(former.path)
	case j.Key != nil && *j.Key != former.Key:
		return fmt.Errorf("%s is for another key, and renewing keeps the key; remove the file first", former.path)
	}
	var err error
	if j.file, j.Key = former.path, &former.Key; former.holdsKey() {
		_, j.private, err = LoadSender(former.path, "")
	}
	return err
}

func (j *job) settleNewSender(dir string) error {
	bare := filepath.Join(dir, j.Name+withoutKey)
	for _, file := range []string{j.file, bare} {
		if _, err := os.Lstat(file); err == nil || strings.EqualFold(filepath.Base(file), CAFile) {
			return fmt.Errorf("%s is not a sender's certificate, so the name is taken", file)
		}
	}
	if j.Key != nil {
		j.file = bare
		return nil
	}
	j.private = crypto.NewRealmKey()
	j.Key = new(j.private.Name())
	return nil
}

// signSender leaves out all that it can, for the certificate travels in each SETUP. The one extension names a use
// other than TLS, so that no server admits its holder.
func (j *job) signSender(from, until time.Time, ca *tls.Certificate) (file []byte, err error) {
	var serial [8]byte
	rand.Read(serial[:])
	t := &x509.Certificate{
		SerialNumber: new(big.Int).SetBytes(serial[:]), Subject: pkix.Name{CommonName: j.Name},
		NotBefore: from, NotAfter: until, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageIPSECUser},
	}
	issuer := *ca.Leaf
	issuer.SubjectKeyId = nil
	der, err := x509.CreateCertificate(rand.Reader, t, &issuer, ed25519.PublicKey(j.Key[:]), ca.PrivateKey)
	if file = encode(certificateType, der); err != nil || j.private == nil {
		return file, err
	}
	key, err := x509.MarshalPKCS8PrivateKey(j.private.Signer())
	return append(file, encode(keyType, key)...), err
}

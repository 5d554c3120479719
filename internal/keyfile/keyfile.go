// Package keyfile reads and writes key files. No error of it quotes what a file holds.
//
// A realm key is an Ed25519 private key in PKCS#8 PEM, as `openssl genpkey -algorithm ed25519` makes
// it. A master key or a SNAPP key is one line: "waymark-key-1:" and 32 hex digits, where 1 is the
// version of the format. The digits alone are read too.
package keyfile

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/atomicfile"
	"github.com/waymark-net/waymark/internal/textfile"
)

// The names that key files have, unless someone chooses others.
const (
	RealmFile  = "realm.pem"
	MasterFile = "master.key"
	SAVEFile   = "save.pem"
	SNAPPFile  = "snapp.key"
)

const (
	maxSize   = 16 << 10
	keyPrefix = "waymark-key-"
	version   = "1"
	pemStart  = "-----BEGIN "
	pemType   = "PRIVATE KEY"
)

// WriteKey writes a symmetric key to a new file that only its owner can read.
func WriteKey(path string, key crypto.Key) error {
	return atomicfile.Create(path, 0o600, []byte(keyPrefix+version+":"+hex.EncodeToString(key[:])+"\n"))
}

// WriteRealmKey writes a realm key to a new file that only its owner can read.
func WriteRealmKey(path string, key *crypto.RealmKey) error {
	der, err := x509.MarshalPKCS8PrivateKey(key.Signer())
	if err != nil {
		return err
	}
	return atomicfile.Create(path, 0o600, pem.EncodeToMemory(&pem.Block{Type: pemType, Bytes: der}))
}

// ReadKey reads a symmetric key.
func ReadKey(path string) (crypto.Key, error) { return read(path, ParseKey) }

// ReadRealmKey reads a realm key.
func ReadRealmKey(path string) (*crypto.RealmKey, error) { return read(path, ParseRealmKey) }

var looksSecret = regexp.MustCompile(`(?i)` + keyPrefix + `\d+:|` + pemStart + `|[0-9a-f]{32}$`)

func read[K any](path string, parse func(string) (K, error)) (key K, err error) {
	text, err := textfile.Read(path, maxSize)
	if _, statErr := os.Stat(path); statErr != nil && looksSecret.MatchString(path) {
		return key, errors.New("this looks like a key itself; give the name of a file that holds it")
	}
	if errors.Is(err, fs.ErrNotExist) {
		return key, fmt.Errorf("%w; `waymark keygen` makes key files", err)
	}
	if err != nil {
		return key, err
	}
	if key, err = parse(text); err != nil {
		return key, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

// ParseKey reads the text of a symmetric key's file.
func ParseKey(text string) (crypto.Key, error) {
	if strings.Contains(text, pemStart) {
		return crypto.Key{}, errors.New("this is a PEM file, such as a realm key, and not a master key or a SNAPP key")
	}
	digits := strings.ToLower(strings.Join(lines(text), "\n"))
	if rest, ok := strings.CutPrefix(digits, keyPrefix); ok {
		if digits, ok = strings.CutPrefix(rest, version+":"); !ok {
			return crypto.Key{}, errors.New("this key's format is not version " + version + "; is it from a later Waymark?")
		}
	}
	raw, err := hex.DecodeString(strings.TrimSpace(digits))
	if err != nil || len(raw) != crypto.BlockSize {
		return crypto.Key{}, errors.New(`a key is one line of "` + keyPrefix + version + `:" and 32 hex digits`)
	}
	if crypto.Key(raw) == (crypto.Key{}) {
		return crypto.Key{}, errors.New("the key is all zeros")
	}
	return crypto.Key(raw), nil
}

// ParseRealmKey reads the text of a realm key's file.
func ParseRealmKey(text string) (*crypto.RealmKey, error) {
	block, _ := pem.Decode([]byte(strings.Join(lines(text), "\n") + "\n"))
	switch {
	case block == nil:
		return nil, errors.New("a realm key is a PEM file that starts with " + pemStart + pemType + "-----")
	case strings.HasPrefix(block.Type, "ENCRYPTED"):
		return nil, errors.New("the key has a passphrase; remove it with `openssl pkey`")
	}
	parsed, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	key, ok := parsed.(ed25519.PrivateKey)
	if err != nil || !ok {
		return nil, errors.New("this PEM file does not hold an Ed25519 private key in PKCS#8 form")
	}
	return crypto.RealmKeyFromSeed([ed25519.SeedSize]byte(key.Seed())), nil
}

// lines returns the lines that are neither blank nor comments, without the space around them.
func lines(text string) (kept []string) {
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			kept = append(kept, line)
		}
	}
	return kept
}

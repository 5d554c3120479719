package keyfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/waymark-net/waymark/crypto"
)

// A Generated is a new key file.
type Generated struct {
	Kind string `json:"kind"`
	File string `json:"file"`
	// Fingerprint is the public half of a realm's or SAVE's key, or a hash of any other key.
	Fingerprint string `json:"fingerprint"`
}

// Generate writes a new key of each kind ("realm", "master", "snapp" or "save"; none means the first three) to dir,
// under its usual name. It writes all of them or none, and never replaces a file.
func Generate(dir string, kinds ...string) ([]Generated, error) {
	if len(kinds) == 0 {
		kinds = []string{"realm", "master", "snapp"}
	}
	keys := make([]Generated, len(kinds))
	for i, kind := range kinds {
		kind = strings.ToLower(kind)
		name, known := map[string]string{"realm": RealmFile, "master": MasterFile, "snapp": SNAPPFile, "save": SAVEFile}[kind]
		if !known {
			return nil, fmt.Errorf("there is no %q key; choose from realm, master, snapp and save", kind)
		}
		keys[i] = Generated{Kind: kind, File: filepath.Join(dir, name)}
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	for i := range keys {
		if err := keys[i].write(); err != nil {
			if errors.Is(err, fs.ErrExist) {
				err = fmt.Errorf("%s exists, and a key is never overwritten", keys[i].File)
			}
			for _, written := range keys[:i] {
				err = errors.Join(err, os.Remove(written.File))
			}
			return nil, err
		}
	}
	return keys, nil
}

func (g *Generated) write() error {
	if g.Kind == "realm" || g.Kind == "save" {
		key := crypto.NewRealmKey()
		g.Fingerprint = key.Name().String()
		return WriteRealmKey(g.File, key)
	}
	key := crypto.NewKey()
	g.Fingerprint = key.Fingerprint()
	return WriteKey(g.File, key)
}

package keyfile_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/keyfile"
	"github.com/waymark-net/waymark/internal/testenv"
)

func TestGeneratedKeysReadBackAndAreNeverOverwritten(t *testing.T) {
	dir := t.TempDir()
	made, err := keyfile.Generate(dir, "realm", "snapp")
	testenv.Must(t, err)
	_, err = keyfile.Generate(dir, "master", "snapp")
	testenv.Refused(t, err, "never overwritten")

	realmKey, err := keyfile.ReadRealmKey(made[0].File)
	key, err2 := keyfile.ReadKey(made[1].File)
	info, err3 := os.Stat(made[1].File)
	files, err4 := filepath.Glob(filepath.Join(dir, "*"))
	testenv.Must(t, err, err2, err3, err4)
	if realmKey.Name().String() != made[0].Fingerprint || key.Fingerprint() != made[1].Fingerprint || info.Mode().Perm() != 0o600 || len(files) != 2 {
		t.Errorf("made %v, and found %v with mode %v", made, files, info.Mode())
	}
}

func TestFormsOfAKey(t *testing.T) {
	const digits = "0a000000000000000000000000000000"
	for _, text := range []string{"waymark-key-1:" + digits + "\n", "# spare\n\n  " + strings.ToUpper(digits) + " "} {
		if key, err := keyfile.ParseKey(text); key != (crypto.Key{10}) {
			t.Errorf("%q: %v", text, err)
		}
	}
	_, err := keyfile.ParseKey("waymark-key-2:" + digits)
	testenv.Refused(t, err, "a later Waymark")
}

func FuzzParse(f *testing.F) {
	f.Add("waymark-key-1:0a000000000000000000000000000000")
	f.Add("-----BEGIN PRIVATE KEY-----\nMC4CAQAwBQYDK2VwBCIEIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA\n-----END PRIVATE KEY-----")
	f.Fuzz(func(t *testing.T, text string) {
		_, keyErr := keyfile.ParseKey(text)
		if _, realmErr := keyfile.ParseRealmKey(text); keyErr == nil && realmErr == nil {
			t.Error("one file is two kinds of key")
		}
	})
}

package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane"
	"github.com/waymark-net/waymark/internal/atomicfile"
	"github.com/waymark-net/waymark/internal/textfile"
	"github.com/waymark-net/waymark/wire"
)

const (
	idFileVersion = 1
	maxIDFile     = 32 << 20
)

// An IDFile remembers whom each SNAPP neighbor ID has meant under the key in the key file. That key
// is valid again after every restart, and so are the segments that it has signed.
type IDFile struct {
	path  string
	key   crypto.Key
	saved map[wire.NeighborID]string
}

type idRecord struct {
	Version int                        `json:"version"`
	Key     string                     `json:"key_fingerprint"`
	IDs     map[wire.NeighborID]string `json:"ids"`
}

func (f *IDFile) restore(d *dataplane.Draft) error {
	text, err := textfile.Read(f.path, maxIDFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	var record idRecord
	switch err := json.Unmarshal([]byte(text), &record); {
	case err != nil || record.Version != idFileVersion:
		return fmt.Errorf("%s is damaged, or not of version %d; replace the SNAPP key, and delete it", f.path, idFileVersion)
	case record.Key != f.key.Fingerprint():
		return nil // the key is new, and has signed nothing
	}
	f.saved = record.IDs
	return d.RestoreSignedIDs(f.key, record.IDs)
}

// Record writes the file if t has IDs under its key that it lacks. A nil IDFile records nothing.
func (f *IDFile) Record(t *dataplane.Tables) error {
	if f == nil {
		return nil
	}
	ids := t.SignedIDs(f.key)
	if len(ids) == 0 || maps.Equal(ids, f.saved) {
		return nil
	}
	data, err := json.MarshalIndent(idRecord{idFileVersion, f.key.Fingerprint(), ids}, "", "  ")
	if err == nil {
		err = atomicfile.Write(f.path, 0o644, atomicfile.Bytes(append(data, '\n')))
	}
	if err != nil {
		return fmt.Errorf("cannot record the SNAPP neighbor IDs: %w; set snapp.id_file to a place that Waymark may write", err)
	}
	f.saved = ids
	return nil
}

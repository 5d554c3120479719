package delegation

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/atomicfile"
	"github.com/waymark-net/waymark/internal/statement"
	"github.com/waymark-net/waymark/internal/textfile"
)

// A file is this, and then an encoded Signed in base64. The statement within has the version.
const filePrefix = "waymark-delegation:"

// WriteFile writes a delegation. It replaces only a file that holds another.
func WriteFile(path string, signed *apiv1.Signed) error {
	encoded, err := proto.Marshal(signed)
	if err := cmp.Or(err, atomicfile.MayReplace(path, "a delegation", func(r io.Reader) bool {
		text, err := textfile.ReadFrom(r, path, 2*statement.MaxSize)
		_, parseErr := ParseFile(text)
		return err == nil && parseErr == nil
	})); err != nil {
		return err
	}
	return atomicfile.Write(path, 0o644, atomicfile.Bytes([]byte(filePrefix+base64.StdEncoding.EncodeToString(encoded)+"\n")))
}

// ReadFile reads a delegation, and verifies it.
func ReadFile(path string) (*Delegation, error) {
	text, err := textfile.Read(path, 2*statement.MaxSize)
	if err != nil {
		return nil, err
	}
	signed, err := ParseFile(text)
	var d *Delegation
	if err == nil {
		d, err = Verify(signed, time.Now())
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return d, nil
}

// OpenFile reads a delegation of one block, and opens it.
func OpenFile(path string, key *crypto.RealmKey) (*Delegation, Grant, error) {
	d, err := ReadFile(path)
	if err != nil {
		return nil, Grant{}, err
	}
	grants, err := d.Open(key)
	if err == nil && len(grants) != 1 {
		err = fmt.Errorf("it has %d blocks, and not one", len(grants))
	}
	if err != nil {
		return nil, Grant{}, fmt.Errorf("%s: %w", path, err)
	}
	return d, grants[0], nil
}

// ParseFile reads the text of a file. Mail may have wrapped it.
func ParseFile(text string) (*apiv1.Signed, error) {
	digits, ok := strings.CutPrefix(strings.Join(strings.Fields(text), ""), filePrefix)
	if !ok {
		return nil, fmt.Errorf("this is not a delegation, which starts with %q", filePrefix)
	}
	signed := new(apiv1.Signed)
	if encoded, err := base64.StdEncoding.DecodeString(digits); err != nil || proto.Unmarshal(encoded, signed) != nil {
		return nil, errors.New("the delegation is cut short or damaged")
	}
	return signed, nil
}

// Package prefixfile reads lists of prefixes, one to a line, such as a full routing table.
package prefixfile

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/waymark-net/waymark/internal/textfile"
)

// maxSize is the limit on the text, which has room for two million prefixes of each family.
const maxSize = 128 << 20

// A List is the IPv4 prefixes of a file, in order and once each, and how many it has of IPv6.
type List struct {
	Prefixes []netip.Prefix
	IPv6     int
}

// Read reads a file that may be gzipped. Blank lines, comments after #, and a heading of "prefix" are
// passed over, and so are the quotes and separators that a spreadsheet puts around one column.
func Read(r io.Reader, name string) (l List, err error) {
	buffered := bufio.NewReader(r)
	r = buffered
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		if r, err = gzip.NewReader(r); err != nil {
			return l, fmt.Errorf("%s: %w", name, err)
		}
	}
	text, err := textfile.ReadFrom(r, name, maxSize)
	if err != nil {
		return l, err
	}
	number := 0
	for line := range strings.Lines(text) {
		number++
		line, _, _ = strings.Cut(line, "#")
		line = strings.Trim(line, " \t\n\u00a0\",;")
		switch prefix, err := netip.ParsePrefix(line); {
		case line == "", len(l.Prefixes) == 0 && strings.EqualFold(line, "prefix"):
		case err != nil:
			return List{}, fmt.Errorf("%s:%d: %.60q is not one prefix such as 192.0.2.0/24", name, number, line)
		case prefix != prefix.Masked():
			return List{}, fmt.Errorf("%s:%d: %s has bits set past its length; did you mean %s?", name, number, prefix, prefix.Masked())
		case prefix.Addr().Is4():
			l.Prefixes = append(l.Prefixes, prefix)
		default:
			l.IPv6++
		}
	}
	if len(l.Prefixes) == 0 {
		return List{}, fmt.Errorf("%s: it has no IPv4 prefix", name)
	}
	slices.SortFunc(l.Prefixes, netip.Prefix.Compare)
	l.Prefixes = slices.Compact(l.Prefixes)
	return l, nil
}

// Texts returns the prefixes as the API has them.
func (l List) Texts() []string {
	texts := make([]string, len(l.Prefixes))
	for i, p := range l.Prefixes {
		texts[i] = p.String()
	}
	return texts
}

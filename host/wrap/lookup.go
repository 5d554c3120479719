package wrap

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
)

// ErrNoPath means that a name has TXT records, but none with a path.
var ErrNoPath = errors.New("no TXT record has a WRAP path; the resolver must ask a WRAP gateway")

// Lookup returns a path for each address of a name, from the TXT records such as "wrap=10.0.0.1,10.1.0.2,10.9.0.7" that the
// gateway of this realm serves (Appendix B of the paper). They follow the gateway's choice at the time, so look again when a
// path fails. A nil resolver is the system's.
func Lookup(ctx context.Context, resolver *net.Resolver, name string) ([]Path, error) {
	records, err := resolver.LookupTXT(ctx, name)
	if err != nil {
		return nil, err
	}
	var paths []Path
	for _, record := range records {
		if text, isPath := strings.CutPrefix(record, "wrap="); isPath {
			path, err := ParsePath(text)
			if err != nil {
				return nil, fmt.Errorf("lookup %s: a TXT record: %w", name, err)
			}
			paths = append(paths, path)
		}
	}
	if paths == nil {
		return nil, fmt.Errorf("lookup %s: %w", name, ErrNoPath)
	}
	return paths, nil
}

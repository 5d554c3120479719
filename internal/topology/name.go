package topology

import (
	"fmt"
	"iter"
	"regexp"
	"strings"
)

// A Name is what people call a host, such as "www.example", or else a zone of such names. It is in lower case.
type Name string

// Root is the zone that holds every name.
const Root Name = "."

var wellFormed = regexp.MustCompile(`^[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*$`)

// ParseName reads a name, which is written as in DNS.
func ParseName(text string) (Name, error) {
	const longest = 253
	if name := strings.TrimSuffix(text, "."); len(name) <= longest {
		if name = strings.ToLower(name); wellFormed.MatchString(name) {
			return Name(name), nil
		}
	}
	return "", fmt.Errorf("%.80q is not a name such as www.example: up to 63 of a-z, 0-9, - and _ between dots, and %d in all", text, longest)
}

// ParseZone reads a name, or the root.
func ParseZone(text string) (Name, error) {
	if Name(text) == Root {
		return Root, nil
	}
	return ParseName(text)
}

// Zones returns the zones that hold a name, from the name itself to the root.
func (n Name) Zones() iter.Seq[Name] {
	return func(yield func(Name) bool) {
		for rest, more := string(n), true; more; _, rest, more = strings.Cut(rest, ".") {
			if !yield(Name(rest)) {
				return
			}
		}
		yield(Root)
	}
}

// Package realm names the parties to an ICING path: realms, their vnodes, and paths made of them.
// It holds the identifiers and their text forms, and knows neither keys nor packets.
package realm

import (
	"encoding/hex"
	"fmt"
)

// NameSize is the length of a Name in bytes.
const NameSize = 32

// A Name identifies a realm. It is the realm's Ed25519 public key.
type Name [NameSize]byte

// ParseName reads a name written as 64 hex digits, in either case.
func ParseName(s string) (Name, error) {
	var n Name
	if len(s) != 2*NameSize {
		// The text is left out of the message: what has the wrong length may be a secret key.
		return n, fmt.Errorf("a realm name is 64 hex digits, but this has %d characters", len(s))
	}
	if _, err := hex.Decode(n[:], []byte(s)); err != nil {
		return Name{}, fmt.Errorf("realm name %q has a character that is not a hex digit", s)
	}
	return n, nil
}

// String returns the name as 64 hex digits.
func (n Name) String() string { return hex.EncodeToString(n[:]) }

// Short returns the first eight digits of the name, for people to read.
func (n Name) Short() string { return hex.EncodeToString(n[:4]) }

// MarshalText implements [encoding.TextMarshaler].
func (n Name) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *Name) UnmarshalText(text []byte) (err error) {
	*n, err = ParseName(string(text))
	return err
}

// Is is *n == *other, without the call that Go compiles that to.
func (n *Name) Is(other *Name) bool {
	return *(*[16]byte)(n[:]) == *(*[16]byte)(other[:]) && *(*[16]byte)(n[16:]) == *(*[16]byte)(other[16:])
}

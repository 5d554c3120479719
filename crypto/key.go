package crypto

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
)

// BlockSize is the size of an AES block, and of every symmetric key.
const BlockSize = 16

// A Block is an AES block or a full-length MAC.
type Block = [BlockSize]byte

// A Digest is a BLAKE3-256 hash.
type Digest = [32]byte

const redacted = "[secret]"

// A Key is an AES-128 key. Packages fmt, slog and json write it as "[secret]".
type Key [BlockSize]byte

// NewKey returns a random key.
func NewKey() Key {
	var k Key
	rand.Read(k[:])
	return k
}

// Fingerprint tells keys apart without giving them away: 16 hex digits of a hash of k.
func (k Key) Fingerprint() string {
	sum := sha256.Sum256(append([]byte("waymark key fingerprint 1"), k[:]...))
	return hex.EncodeToString(sum[:8])
}

// Format implements [fmt.Formatter], to hide k from every verb.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// MarshalText implements [encoding.TextMarshaler], to hide k from encoders.
func (Key) MarshalText() ([]byte, error) { return []byte(redacted), nil }

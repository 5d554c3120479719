//go:build !purego

package mem

import (
	"bytes"

	"golang.org/x/sys/cpu"
)

// Equal is [bytes.Equal].
func Equal(a, b []byte) bool {
	if len(a) != len(b) || len(a) < 64 || !cpu.X86.HasAVX2 {
		return bytes.Equal(a, b)
	}
	return equalAVX2(&a[0], &b[0], len(a))
}

// equalAVX2 reads size bytes of each, which must be at least 64.
//
//go:noescape
func equalAVX2(a, b *byte, size int) bool

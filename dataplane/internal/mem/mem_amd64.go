//go:build !purego

package mem

import (
	"bytes"
	"unsafe"

	"golang.org/x/sys/cpu"
)

// Equal is [bytes.Equal] for a few hundred bytes, of which that would take up to 63 a word at a time.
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

//go:noescape
func prefetch(p unsafe.Pointer, size int)

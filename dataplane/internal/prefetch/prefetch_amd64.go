//go:build !purego

package prefetch

import "unsafe"

// lines starts to load size bytes from p on. It reads nothing, so any address is safe.
//
//go:noescape
func lines(p unsafe.Pointer, size int)

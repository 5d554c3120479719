// Package prefetch asks the CPU for memory ahead of its use, so that the misses of a burst overlap.
// It is only a hint, and does nothing on some CPUs.
package prefetch

import "unsafe"

// Start fetches the first size bytes of what p points to.
func Start[T any](p *T, size int) { lines(unsafe.Pointer(p), size) }

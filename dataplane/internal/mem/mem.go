// Package mem does two things to memory for which Go has nothing quick enough.
package mem

import "unsafe"

// Prefetch asks the CPU for size bytes from p on, ahead of their use, so that the misses of a burst
// overlap. It is only a hint, and reads nothing, so any size is safe.
func Prefetch[T any](p *T, size int) { prefetch(unsafe.Pointer(p), size) }

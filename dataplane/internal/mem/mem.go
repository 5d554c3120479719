// Package mem does two things to memory for which Go has nothing quick enough.
package mem

import "unsafe"

// Prefetch asks the CPU for the first and the last byte of what each pointer points to, so that their
// misses overlap. It is only a hint, and reads nothing there, so nil is safe.
func Prefetch[T any](pointers []*T) {
	var value T
	prefetch(unsafe.Pointer(unsafe.SliceData(pointers)), len(pointers), unsafe.Sizeof(value)-1)
}

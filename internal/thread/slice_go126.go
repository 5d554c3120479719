//go:build go1.26 && !go1.27 && linux && amd64 && gc && !purego

package thread

import "runtime/debug"

func layoutIsKnown() (known bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { _ = recover() }() // a wrong offset may have led to unmapped memory
	return linksAgree()
}

// linksAgree follows the goroutine to its thread and on to its processor, and reports whether that
// is running and each points back. It only reads.
func linksAgree() bool

// tick increments the processor's schedtick. Assembly is never preempted, so the processor is the
// caller's throughout.
func tick()

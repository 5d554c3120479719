// Package thread lets a goroutine poll on a core of its own, without the stalls that Linux and the
// Go runtime would otherwise cause. It knows nothing of what is polled.
package thread

// Package wire lays out the headers that Waymark reads and writes.
//
// Each header is a view: a byte slice with methods, which copies nothing. A Parse function checks
// every length once, after which no method of the view can go out of bounds. Parsing allocates
// nothing. The package knows no keys and does no I/O; docs/wire-formats.md has the layouts.
package wire

import "errors"

// The errors of the Parse functions.
var (
	ErrTruncated = errors.New("the packet is shorter than its header says")
	ErrVersion   = errors.New("the header has an unknown version")
	ErrLength    = errors.New("a length in the header is impossible")
	ErrIndex     = errors.New("the header points outside its own path")
	ErrType      = errors.New("the header has an unknown packet type")
	ErrChecksum  = errors.New("the header's checksum is wrong")
)

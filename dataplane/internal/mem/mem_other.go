//go:build !amd64 || purego

package mem

import "bytes"

// Equal is [bytes.Equal].
func Equal(a, b []byte) bool { return bytes.Equal(a, b) }

package crypto

import (
	"fmt"
	"io"
)

const prfSize = 12

// A PRFKey is a pairwise key made ready for [Engine.PRF96]: the two of XCBC's three derived keys
// that a 44-byte message needs. Round keys are not kept, because computing them anew is as quick
// as gathering them from memory, and takes a sixth of the cache.
type PRFKey struct{ k1, k3 Block }

// NewPRFKey prepares key.
func NewPRFKey(key Key) PRFKey {
	c := newCipher(key)
	k := PRFKey{k1: encrypt(c, filled(1)), k3: encrypt(c, filled(3))}
	k.k3[prfSize] ^= 0x80 // k3 masks the last block, whose padding is always the same
	return k
}

// Format implements [fmt.Formatter], to hide the key from every verb.
func (PRFKey) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// A PRFStep is one application of ICING's PRF-96. The assembly knows this layout.
type PRFStep struct {
	Key    *PRFKey
	Digest *Digest
	// Value is twelve bytes, and then four that keep their values, as in one of ICING's verifiers.
	Value *Block
}

// PRF96 replaces the twelve bytes of each step with the AES-XCBC-MAC-96 of its digest followed by
// those bytes. No two steps may share a value.
func (e *Engine) PRF96(steps []PRFStep) {
	whole, rest := inGroups(e.kernel, steps, &e.sparePRFSteps)
	if len(whole) > 0 {
		e.kernel.prf96(e.columns, whole)
	}
	if len(rest) > 0 {
		e.kernel.prf96(e.columns, rest)
	}
}

// A MACStep is the CMAC of one digest. The assembly knows this layout.
type MACStep struct {
	Key    *Key
	Digest *Digest
	Tag    *Block
}

// CMACDigests sets the tag of each step to the [CMAC] of its digest.
func (e *Engine) CMACDigests(steps []MACStep) {
	whole, rest := inGroups(e.kernel, steps, &e.spareMACSteps)
	if len(whole) > 0 {
		e.kernel.cmacDigests(e.columns, whole)
	}
	if len(rest) > 0 {
		e.kernel.cmacDigests(e.columns, rest)
	}
}

// inGroups splits steps into whole groups, and a last one that is filled up with repeats. A group
// reads all its values before it writes any, so a repeat only writes the same again.
func inGroups[Step any](k Kernel, steps []Step, spare *[lanes]Step) (whole, rest []Step) {
	size := k.stepGroup()
	whole = steps[:len(steps)&-size]
	if len(whole) < len(steps) {
		rest = spare[:size]
		for n := copy(rest, steps[len(whole):]); n < size; {
			n += copy(rest[n:], rest[:n])
		}
	}
	return whole, rest
}

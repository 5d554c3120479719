package crypto

import (
	"encoding/binary"
	"fmt"
	"io"
)

// A PRFKey is a pairwise key made ready for [Engine.PRF96]: the two of XCBC's three derived keys
// that a 44-byte message needs. Round keys are not kept, because computing them anew is as quick
// as gathering them from memory, and takes a sixth of the cache.
type PRFKey struct{ k1, k3 Block }

// NewPRFKey prepares key.
func NewPRFKey(key Key) PRFKey {
	c := newCipher(key)
	return PRFKey{k1: encrypt(c, filled(1)), k3: encrypt(c, filled(3))}
}

// Format implements [fmt.Formatter], to hide the key from every verb.
func (PRFKey) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// A PRFStep is one application of ICING's PRF-96. The assembly knows this layout.
type PRFStep struct {
	Key    *PRFKey
	Digest *Digest
	Value  *[12]byte
}

// PRF96 replaces the value of each step with the AES-XCBC-MAC-96 of its digest followed by that
// value. No two steps may share a value.
func (e *Engine) PRF96(steps []PRFStep) {
	c := e.columns
	for len(steps) > 0 {
		batch := steps[:min(lanes, len(steps))]
		steps = steps[len(batch):]
		e.kernel.spreadSteps(c, batch)
		e.kernel.expand(&c.schedule, &c.keys, len(batch))
		e.encrypt(&c.state, &c.a, len(batch))
		e.kernel.encrypt(&c.schedule, &c.state, &c.state, &c.b, len(batch))
		e.kernel.encrypt(&c.schedule, &c.state, &c.state, &c.end, len(batch))
		e.kernel.collectSteps(batch, &c.state)
	}
}

// spreadStepsPortable fills the columns keys, a, b and end with XCBC's first key, and the three
// blocks that it encrypts under it.
func spreadStepsPortable(c *columns, steps []PRFStep) {
	const padding = 0x80 << 32
	le := binary.LittleEndian
	for i, s := range steps {
		c.keys[i], c.a[i], c.b[i] = s.Key.k1, Block(s.Digest[:]), Block(s.Digest[BlockSize:])
		le.PutUint64(c.end[i][:], le.Uint64(s.Value[:])^le.Uint64(s.Key.k3[:]))
		le.PutUint64(c.end[i][8:], uint64(le.Uint32(s.Value[8:]))^padding^le.Uint64(s.Key.k3[8:]))
	}
}

func collectStepsPortable(steps []PRFStep, state *column) {
	for i, s := range steps {
		*s.Value = [12]byte(state[i][:])
	}
}

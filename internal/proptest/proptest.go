// Package proptest runs property tests from a fixed seed, so that every run sees the same cases.
package proptest

import (
	"flag"
	"math/rand/v2"
	"testing"

	"pgregory.net/rapid"
)

// Check is [rapid.Check] with a fixed seed. The flag -rapid.seed chooses another.
func Check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		if err := seed.Set("1"); err != nil {
			t.Fatal(err)
		}
	}
	rapid.Check(t, property)
}

// A Source makes bulk test data, which would be slow to draw value by value.
type Source struct{ *rand.Rand }

// NewSource returns the Source of a seed.
func NewSource(seed uint64) Source { return Source{rand.New(rand.NewPCG(seed, 0))} }

// DrawSource returns a Source whose seed is part of the property's case.
func DrawSource(t *rapid.T) Source { return NewSource(rapid.Uint64().Draw(t, "seed")) }

// Bytes returns n arbitrary bytes.
func (s Source) Bytes(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(s.Uint32())
	}
	return b
}

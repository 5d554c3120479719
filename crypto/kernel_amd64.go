//go:build !purego

package crypto

import "golang.org/x/sys/cpu"

func vectorKernels() []Kernel {
	var kernels []Kernel
	x := &cpu.X86
	if x.HasAVX512F && x.HasAVX512BW && x.HasAVX512VL && x.HasAVX512VAES && x.HasBMI2 {
		kernels = append(kernels, Kernel{avx512})
	}
	if x.HasAVX2 && x.HasAES {
		kernels = append(kernels, Kernel{avx2})
	}
	return kernels
}

func (k Kernel) expand(s *schedule, keys *column, n int) {
	switch k.isa {
	case avx512:
		expandAVX512(s, keys, n)
	case avx2:
		expandAVX2(s, keys, n)
	case portable:
		expandPortable(s, keys, n)
	}
}

func (k Kernel) encrypt(s *schedule, dst, a, b *column, n int) {
	switch k.isa {
	case avx512:
		encryptAVX512(s, dst, a, b, n)
	case avx2:
		encryptAVX2(s, dst, a, b, n)
	case portable:
		encryptPortable(s, dst, a, b, n)
	}
}

func (k Kernel) absorb(s *schedule, state *column, data *[lanes][]byte, length, n int) {
	switch k.isa {
	case avx512:
		absorbAVX512(s, state, data, length, n)
	case avx2:
		absorbAVX2(s, state, data, length, n)
	case portable:
		absorbPortable(s, state, data, length, n)
	}
}

func (k Kernel) spreadSteps(c *columns, steps []PRFStep) {
	switch {
	case k.isa == portable || len(steps) < lanes:
		spreadStepsPortable(c, steps)
	case k.isa == avx512:
		spreadStepsAVX512(&c.keys, &c.a, &c.b, &c.end, (*[lanes]PRFStep)(steps))
	default:
		spreadStepsAVX2(&c.keys, &c.a, &c.b, &c.end, (*[lanes]PRFStep)(steps))
	}
}

func (k Kernel) collectSteps(steps []PRFStep, state *column) {
	if k.isa == portable || len(steps) < lanes {
		collectStepsPortable(steps, state)
	} else {
		collectSteps((*[lanes]PRFStep)(steps), state)
	}
}

func (k Kernel) compress(h *hashLanes, length, n int) {
	switch {
	case k.isa == avx2:
		compressAVX2(&h.out, &h.in, &h.tails, &h.nodeParams, length)
	case n < hashWidth:
		compressAVX512(&h.out, &h.in, &h.tails, &h.nodeParams, length)
	default:
		compressTwiceAVX512(&h.out, &h.in, &h.tails, &h.nodeParams, length)
	}
}

// The assembly checks no bounds. It is sound because nearly all that it touches is an array of
// fixed size. The exceptions are the slices. absorb reads length bytes from every lane of data,
// in use or not, and Engine.chain sees to it that each has as many. compress reads from each lane
// of in as many bytes as nodeParams gives it, and hasher.load takes that number from the slice.

//go:noescape
func expandAVX512(s *schedule, keys *column, n int)

//go:noescape
func expandAVX2(s *schedule, keys *column, n int)

//go:noescape
func encryptAVX512(s *schedule, dst, a, b *column, n int)

//go:noescape
func encryptAVX2(s *schedule, dst, a, b *column, n int)

//go:noescape
func absorbAVX512(s *schedule, state *column, data *[lanes][]byte, length, n int)

//go:noescape
func absorbAVX2(s *schedule, state *column, data *[lanes][]byte, length, n int)

//go:noescape
func compressAVX512(out *[hashWidth]*Digest, in *[hashWidth][]byte, tails *[hashWidth][hashBlockSize]byte, nodes *nodeParams, length int)

//go:noescape
func compressAVX2(out *[hashWidth]*Digest, in *[hashWidth][]byte, tails *[hashWidth][hashBlockSize]byte, nodes *nodeParams, length int)

//go:noescape
func compressTwiceAVX512(out *[hashWidth]*Digest, in *[hashWidth][]byte, tails *[hashWidth][hashBlockSize]byte, nodes *nodeParams, length int)

//go:noescape
func spreadStepsAVX512(keys, a, b, end *column, steps *[lanes]PRFStep)

//go:noescape
func spreadStepsAVX2(keys, a, b, end *column, steps *[lanes]PRFStep)

//go:noescape
func collectSteps(steps *[lanes]PRFStep, state *column)

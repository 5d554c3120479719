package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// The fields of a PRFStep, which are pointers.
const (
	stepKey = 8 * iota
	stepDigest
	stepValue
	stepSize
)

// valuePadding is what XCBC appends to the 12 bytes that end PRF-96's message.
var valuePadding = words("valuePadding", 0, 0, 0, 0x80)

// spreadSteps writes the routine that lays 32 steps of PRF-96 out in columns: the key k1, the two
// blocks of the digest, and the padded value masked with k3.
func (k aesKernel) spreadSteps() {
	TEXT("spreadSteps"+k.name, NOSPLIT, "func(keys, a, b, end, steps *byte)")
	columns := []Mem{pointer("keys"), pointer("a"), pointer("b"), pointer("end")}
	steps, padding, done := pointer("steps"), k.new(), GP64()
	k.fill(valuePadding, padding)
	XORQ(done, done)

	Label("vector")
	k1, k3, first, second, values := k.new(), k.new(), k.new(), k.new(), k.new()
	for lane := range k.lanesPerVector() {
		step := steps.Offset(lane * stepSize)
		key, digest, value := deref(step.Offset(stepKey)), deref(step.Offset(stepDigest)), deref(step.Offset(stepValue))
		k.setLane(lane, key, k1)
		k.setLane(lane, key.Offset(blockSize), k3)
		k.setLane(lane, digest, first)
		k.setLane(lane, digest.Offset(blockSize), second)
		twelve := XMM() // in two loads, so as to read nothing past them
		VMOVQ(value, twelve)
		VPINSRD(U8(2), value.Offset(8), twelve, twelve)
		if k.width == xmm {
			values = twelve
		} else if lane == 0 {
			VINSERTI32X4(U8(0), twelve, padding, values)
		} else {
			VINSERTI32X4(U8(lane), twelve, values, values)
		}
	}
	k.xorBoth(padding, k3, values)
	for i, v := range []VecVirtual{k1, first, second, values} {
		k.move(v, columns[i].Idx(done, 1))
	}
	ADDQ(U8(k.lanesPerVector()*stepSize), steps.Base)
	ADDQ(U8(k.width), done)
	CMPQ(done, U32(columnSize))
	JB(LabelRef("vector"))
	leave()
}

// collectSteps writes the routine that hands each of 32 steps the first 12 bytes of its lane.
func collectSteps() {
	TEXT("collectSteps", NOSPLIT, "func(steps, state *byte)")
	steps, state := pointer("steps"), pointer("state")
	for lane := range columnSize / blockSize {
		value, low, high := deref(steps.Offset(lane*stepSize+stepValue)), GP64(), GP32()
		MOVQ(state.Offset(lane*blockSize), low)
		MOVL(state.Offset(lane*blockSize+8), high)
		MOVQ(low, value)
		MOVL(high, value.Offset(8))
	}
	RET()
}

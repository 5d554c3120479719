package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// BLAKE3 is run transposed: a vector holds the same 32-bit word of a different chunk in each lane.

const (
	hashBlockSize = 64
	rowSize       = 16 * 4 // one word for each lane
)

// The rows of the nodes parameter, which is a nodeParams.
const (
	lengthRow = iota * rowSize
	counterRow
	firstFlagsRow
	lastFlagsRow
)

var (
	iv        = words("iv", 0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19)
	fullBlock = words("fullBlock", hashBlockSize)

	permutation = [16]int{2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8}
)

// A hashISA is what differs between the two BLAKE3 kernels.
type hashISA interface {
	// message returns the sixteen words of each lane's block at offset, padded with zeros.
	message(in Mem, offset Register, blockLen Mem) [16]Op
	// flagsOnLast returns flags in the lanes that have no bytes left after this block.
	flagsOnLast(flags Mem, left VecVirtual) VecVirtual
	// place moves state words out of registers if there are too few.
	place(v *[16]Op)
	// add sets word to word + x, and returns a register that holds the sum.
	add(x, word Op) Op
	rotate(v Op, bits int)
	// update stores v to cv in the lanes whose block was not empty.
	update(cv Mem, v [8]Op, blockLen Mem)
	// extract stores one 16-byte piece of v.
	extract(piece int, v Op, dst Mem)
}

// compress writes the routine that takes one node (a chunk or a parent) in each lane from the
// initial chaining value to the final one. A lane whose node ends early keeps its result.
func compress(name string, w width, isa hashISA) {
	TEXT("compress"+name, 0, "func(out, in, tails, nodes *byte, length int)")
	nodes := pointer("nodes")
	frame := alignedLocal(11 * int(w))
	cv, left, flags, blockLen := frame, w.at(frame, 8), w.at(frame, 9), w.at(frame, 10)

	for i := range 8 {
		w.move(w.broadcast(iv.Offset(4*i)), w.at(cv, i))
	}
	w.move(w.load(nodes.Offset(lengthRow)), left)
	w.move(w.load(nodes.Offset(firstFlagsRow)), flags)
	offset := GP64()
	XORQ(offset, offset)

	Label("block")
	Comment("Count off up to 64 of the bytes that each lane has left.")
	rest, taken := w.load(left), w.broadcast(fullBlock)
	VPMINUD(rest, taken, taken)
	VPSUBD(taken, rest, rest)
	w.move(taken, blockLen)
	w.move(rest, left)
	blockFlags := isa.flagsOnLast(nodes.Offset(lastFlagsRow), rest)
	w.xor(flags, blockFlags, blockFlags)

	Comment("Load the message.")
	m := isa.message(pointer("in"), offset, blockLen)

	Comment("Set up the state.")
	var v [16]Op
	for i := range 4 {
		v[8+i] = w.broadcast(iv.Offset(4 * i))
	}
	isa.place(&v)
	for i := range 8 {
		v[i] = w.load(w.at(cv, i))
	}
	zero := w.zero()
	w.move(zero, flags)
	v[12], v[13], v[14], v[15] = w.load(nodes.Offset(counterRow)), zero, w.load(blockLen), blockFlags

	for r := range 7 {
		Commentf("Round %d.", r+1)
		mix(w, isa, v, m[:8], 0)
		mix(w, isa, v, m[8:], 1)
		before := m
		for i, from := range permutation {
			m[i] = before[from]
		}
	}

	Comment("Fold the state into the chaining value.")
	for i := range 8 {
		w.xor(v[8+i], v[i], v[i])
	}
	isa.update(cv, [8]Op(v[:8]), blockLen)
	ADDQ(U8(hashBlockSize), offset)
	CMPQ(offset, Load(Param("length"), GP64()))
	JB(LabelRef("block"))

	Comment("Hand each lane its eight words.")
	out := pointer("out")
	for half := range 2 {
		var rows [4]Op
		for i := range rows {
			rows[i] = w.load(w.at(cv, 4*half+i))
		}
		for i, v := range w.transposePieces(rows) {
			for piece := range int(w) / 16 {
				isa.extract(piece, v, deref(out.Offset(8*(4*piece+i))).Offset(16*half))
			}
		}
	}
	leave()
}

// mix applies G to the four columns (slant 0) or the four diagonals (slant 1). The four are
// independent, so their steps are interleaved.
func mix(w width, isa hashISA, v [16]Op, m []Op, slant int) {
	each := func(step func(i int, a, b, c, d Op)) {
		for i := range 4 {
			step(i, v[i], v[4+(i+slant)%4], v[8+(i+2*slant)%4], v[12+(i+3*slant)%4])
		}
	}
	for half, bits := range [][2]int{{16, 12}, {8, 7}} {
		each(func(i int, a, _, _, _ Op) { VPADDD(m[2*i+half], a, a) })
		each(func(_ int, a, b, _, _ Op) { VPADDD(b, a, a) })
		each(func(_ int, a, _, _, d Op) { w.xor(a, d, d) })
		each(func(_ int, _, _, _, d Op) { isa.rotate(d, bits[0]) })
		each(func(_ int, _, b, c, d Op) { w.xor(isa.add(d, c), b, b) })
		each(func(_ int, _, b, _, _ Op) { isa.rotate(b, bits[1]) })
	}
}

// transposePieces transposes the 4×4 matrix of words in each 16-byte piece of four vectors.
func (w width) transposePieces(r [4]Op) [4]Op {
	interleave := func(low, high func(...Op), a, b Op) (Op, Op) {
		l, h := w.new(), w.new()
		low(b, a, l)
		high(b, a, h)
		return l, h
	}
	a, b := interleave(VPUNPCKLDQ, VPUNPCKHDQ, r[0], r[1])
	c, d := interleave(VPUNPCKLDQ, VPUNPCKHDQ, r[2], r[3])
	r[0], r[1] = interleave(VPUNPCKLQDQ, VPUNPCKHQDQ, a, c)
	r[2], r[3] = interleave(VPUNPCKLQDQ, VPUNPCKHQDQ, b, d)
	return r
}

func (w width) zero() VecVirtual {
	v := w.new()
	w.xor(v, v, v)
	return v
}

// alignedLocal returns stack space that starts a cache line. Go aligns frames to 8 bytes only.
func alignedLocal(size int) Mem {
	const line = 64
	p := GP64()
	LEAQ(AllocLocal(size+line).Offset(line-1), p)
	ANDQ(I8(-line), p)
	return Mem{Base: p}
}

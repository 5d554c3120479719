package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	blockSize  = 16
	rounds     = 10
	columnSize = 32 * blockSize // one block for each lane
	// inFlight is how many vectors go through a round together: enough to fill two AES units
	// whose latency is four cycles.
	inFlight = 8
)

// An aesKernel runs AES-128 with a different key in every 16-byte lane of its vectors.
type aesKernel struct {
	name string
	width
}

var (
	// As a byte shuffle, rotWordShuffle fills a lane with RotWord of its last word.
	rotWordShuffle = words("rotWord", 0x0c0f0e0d)
	roundConstants = words("rcon", 0x01, 0x02, 0x04, 0x08, 0x10, 0x20, 0x40, 0x80, 0x1b, 0x36)
)

// A group is the vectors that go through the rounds together.
type group []VecVirtual

func newGroup(n int, vector func(i int) VecVirtual) group {
	g := make(group, n)
	for i := range g {
		g[i] = vector(i)
	}
	return g
}

func (k aesKernel) lanesPerVector() int { return int(k.width) / blockSize }

func (k aesKernel) expand() {
	TEXT("expand"+k.name, NOSPLIT, "func(s, keys *byte, n int)")
	s, keys := pointer("s"), pointer("keys")
	rotWord := k.broadcast(rotWordShuffle)
	k.eachGroup([]Mem{s, keys}, nil, func() {
		Comment("Round key 0 is the key.")
		g := k.loadGroup(keys)
		k.storeGroup(g, s)

		rcon, out, left := Mem{Base: GP64()}, Mem{Base: GP64()}, GP64()
		LEAQ(roundConstants, rcon.Base)
		MOVQ(s.Base, out.Base)
		MOVQ(U32(rounds), left)
		Label("round")
		c := k.broadcast(rcon)
		for _, key := range g {
			k.nextRoundKey(key, rotWord, c)
		}
		ADDQ(U32(columnSize), out.Base)
		k.storeGroup(g, out)
		ADDQ(U8(4), rcon.Base)
		DECQ(left)
		JNZ(LabelRef("round"))
	})
}

// nextRoundKey advances the key schedule (FIPS 197 §5.2). AESKEYGENASSIST has no wide form, so
// AESENCLAST supplies SubWord: when all four columns are equal, its ShiftRows does nothing.
func (k aesKernel) nextRoundKey(key, rotWord, rcon VecVirtual) {
	sub, shifted := k.new(), k.new()
	VPSHUFB(rotWord, key, sub)
	VAESENCLAST(rcon, sub, sub)
	// Each word becomes the XOR of itself and all before it.
	VPSLLDQ(U8(4), key, shifted)
	k.xor(shifted, key, key)
	VPSLLDQ(U8(8), key, shifted)
	k.xorBoth(shifted, sub, key)
}

func (k aesKernel) encrypt() {
	TEXT("encrypt"+k.name, NOSPLIT, "func(s, dst, a, b *byte, n int)")
	s, dst, a, b := pointer("s"), pointer("dst"), pointer("a"), pointer("b")
	k.eachGroup([]Mem{s, dst, a, b}, nil, func() {
		g := k.loadGroup(a)
		for i, v := range g {
			k.xorBoth(k.at(s, i), k.load(k.at(b, i)), v)
		}
		k.rounds(g, s)
		k.storeGroup(g, dst)
	})
}

func (k aesKernel) absorb() {
	TEXT("absorb"+k.name, NOSPLIT, "func(s, state, data *byte, length, n int)")
	s, state, data := pointer("s"), pointer("state"), pointer("data")
	length := Load(Param("length"), GP64())
	k.eachGroup([]Mem{s, state}, []Mem{data}, func() {
		g := k.loadGroup(state)
		offset := GP64()
		XORQ(offset, offset)
		Label("block")
		Comment("Mix in each lane's next block, and round key 0.")
		for i, v := range g {
			k.xorBoth(k.at(s, i), k.gather(data, sliceSize, i, func(p Mem) Mem { return p.Idx(offset, 1) }), v)
		}
		k.rounds(g, s)
		ADDQ(U8(blockSize), offset)
		CMPQ(offset, length)
		JB(LabelRef("block"))
		k.storeGroup(g, state)
	})
}

// gather returns vector i of blocks that lie apart. There is a pointer for each lane, stride bytes
// after the last, and find says where the block is from there.
func (k aesKernel) gather(pointers Mem, stride, i int, find func(Mem) Mem) (v VecVirtual) {
	for lane := range k.lanesPerVector() {
		block := find(deref(pointers.Offset((i*k.lanesPerVector() + lane) * stride)))
		if lane == 0 {
			v = k.filled(block)
		} else {
			VINSERTI32X4(U8(lane), block, v, v)
		}
	}
	return v
}

// rounds runs rounds 1 to 10, with the round keys read straight from the schedule.
func (k aesKernel) rounds(g group, s Mem) {
	Comment("Encrypt.")
	for r := 1; r <= rounds; r++ {
		for i, v := range g {
			aesRound(r)(k.at(s.Offset(r*columnSize), i), v, v)
		}
	}
}

func aesRound(r int) func(key, src, dst Op) {
	if r == rounds {
		return VAESENCLAST
	}
	return VAESENC
}

// eachGroup runs body on one group of lanes after another until n lanes are done, and returns.
// It moves the pointers to columns, and to arrays of slices, along.
func (k aesKernel) eachGroup(columns, slices []Mem, body func()) {
	lanes := inFlight * k.lanesPerVector()
	if lanes*blockSize == columnSize {
		body()
		leave()
		return
	}
	n := Load(Param("n"), GP64())
	Label("group")
	body()
	for _, c := range columns {
		ADDQ(U32(lanes*blockSize), c.Base)
	}
	for _, s := range slices {
		ADDQ(U32(lanes*sliceSize), s.Base)
	}
	SUBQ(U8(lanes), n)
	JG(LabelRef("group"))
	leave()
}

func (k aesKernel) loadGroup(column Mem) group {
	return newGroup(inFlight, func(i int) VecVirtual { return k.load(k.at(column, i)) })
}

func (k aesKernel) storeGroup(g group, column Mem) {
	for i, v := range g {
		k.move(v, k.at(column, i))
	}
}

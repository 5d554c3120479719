package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// The routines here use each key for a few blocks only. So they encrypt the first block while they
// expand the key, which keeps the AES units busy beside the shuffle units.

// The fields of a PRFStep or a MACStep, which are pointers.
const (
	stepKey = 8 * iota
	stepDigest
	stepValue
	stepSize
)

var (
	lastWord    = words("lastWord", 0, 0, 0, 0xffffffff)
	firstTwelve = words("firstTwelve", 0xffffffff, 0xffffffff, 0xffffffff, 0)
	lastByteOne = words("lastByteOne", 0, 0, 0, 1<<24)
)

// paired is how many vectors fit the registers when each has its key beside it.
func (k aesKernel) paired() int {
	if k.width == zmm {
		return inFlight
	}
	return inFlight / 2
}

// expandAndEncrypt encrypts state under keys, and hands keep each round key.
func (k aesKernel) expandAndEncrypt(keys, state group, keep func(round, i int, key Op)) {
	k.eachRoundKey(keys, func(r, i int, key Op) {
		if r == 0 {
			k.xor(key, state[i], state[i])
		} else {
			aesRound(r)(key, state[i], state[i])
		}
		keep(r, i, key)
	})
}

// A stepGroup is the steps that are in flight, with their key schedules on the stack.
type stepGroup struct {
	aesKernel
	steps, schedule Mem
}

// eachStepGroup writes a routine that runs body on n steps, a whole number of groups.
func (k aesKernel) eachStepGroup(name string, body func(stepGroup)) {
	TEXT(name+k.name, 0, "func(steps *byte, n int)")
	g := stepGroup{k, pointer("steps"), alignedLocal((rounds + 1) * columnSize)}
	n, lanes := Load(Param("n"), GP64()), k.paired()*k.lanesPerVector()
	Label("group")
	body(g)
	ADDQ(U32(lanes*stepSize), g.steps.Base)
	SUBQ(U8(lanes), n)
	JG(LabelRef("group"))
	leave()
}

// block returns vector i of the n-th blocks of what a field points to.
func (g stepGroup) block(field, n, i int) VecVirtual {
	return g.gather(g.steps.Offset(field), stepSize, i, func(p Mem) Mem { return p.Offset(n * blockSize) })
}

func (g stepGroup) blocks(field, n int) group {
	return newGroup(g.paired(), func(i int) VecVirtual { return g.block(field, n, i) })
}

// first encrypts state under the steps' keys, and keeps their schedules.
func (g stepGroup) first(state group) {
	g.expandAndEncrypt(g.blocks(stepKey, 0), state, func(r, i int, key Op) { g.move(key, g.at(g.schedule.Offset(r*columnSize), i)) })
}

// next mixes another block into state, and encrypts that.
func (g stepGroup) next(state group, block func(i int) VecVirtual) {
	for i, v := range state {
		g.xorBoth(g.at(g.schedule, i), block(i), v)
	}
	g.rounds(state, g.schedule)
}

// scatter stores vector i of the results.
func (g stepGroup) scatter(i int, v VecVirtual) {
	for lane := range g.lanesPerVector() {
		value := deref(g.steps.Offset((i*g.lanesPerVector()+lane)*stepSize + stepValue))
		if g.width == xmm {
			VMOVDQU(v, value)
		} else {
			VEXTRACTI32X4(U8(lane), v, value)
		}
	}
}

// without returns v with the bits of a mask cleared.
func (k aesKernel) without(mask Mem, v VecVirtual) VecVirtual {
	rest := k.filled(mask)
	k.andNot(v, rest, rest)
	return rest
}

// prf96 is XCBC of a digest and twelve bytes. A key is k1, and then k3 with the padding in it.
func (k aesKernel) prf96() {
	k.eachStepGroup("prf96", func(g stepGroup) {
		state := g.blocks(stepDigest, 0)
		g.first(state)
		g.next(state, func(i int) VecVirtual { return g.block(stepDigest, 1, i) })
		values := make(group, len(state))
		g.next(state, func(i int) VecVirtual {
			values[i] = g.block(stepValue, 0, i)
			last := k.without(lastWord, values[i])
			k.xor(g.block(stepKey, 1, i), last, last)
			return last
		})
		Comment("Replace the first twelve bytes of each value.")
		for i, v := range state {
			v = k.without(lastWord, v)
			k.xor(k.without(firstTwelve, values[i]), v, v)
			g.scatter(i, v)
		}
	})
}

// cmacDigests is CMAC of two whole blocks.
func (k aesKernel) cmacDigests() {
	k.eachStepGroup("cmacDigests", func(g stepGroup) {
		zero := func(int) VecVirtual { return k.zero() }
		subkeys := newGroup(k.paired(), zero)
		g.first(subkeys)
		state := newGroup(k.paired(), zero)
		g.next(state, func(i int) VecVirtual { return g.block(stepDigest, 0, i) })
		g.next(state, func(i int) VecVirtual {
			k.doubleBlocks(subkeys[i])
			k.xor(g.block(stepDigest, 1, i), subkeys[i], subkeys[i])
			return subkeys[i]
		})
		for i, v := range state {
			g.scatter(i, v)
		}
	})
}

// descend writes the routine that takes keys down so many levels of the vnode key tree. The last
// word of each lane of turns has the branches to take, from its top bit down.
func (k aesKernel) descend() {
	TEXT("descend"+k.name, NOSPLIT, "func(keys, turns *byte, levels, n int)")
	column, turns := pointer("keys"), pointer("turns")
	n, lanes := Load(Param("n"), GP64()), k.paired()*k.lanesPerVector()
	Label("group")
	levels := Load(Param("levels"), GP64())
	keys := newGroup(k.paired(), func(i int) VecVirtual { return k.load(k.at(column, i)) })

	Label("level")
	Comment("The block is zero but for its last byte, which is the branch plus one.")
	children := newGroup(k.paired(), func(i int) VecVirtual {
		rest, block := k.load(k.at(turns, i)), k.new()
		VPSRLD(U8(31), rest, block)
		VPSLLD(U8(24), block, block)
		VPADDD(k.filled(lastByteOne), block, block)
		VPADDD(rest, rest, rest)
		k.move(rest, k.at(turns, i))
		return block
	})
	k.expandAndEncrypt(keys, children, func(int, int, Op) {})
	for i, child := range children {
		k.move(child, keys[i])
	}
	DECQ(levels)
	JG(LabelRef("level"))

	k.storeGroup(keys, column)
	ADDQ(U32(lanes*blockSize), column.Base)
	ADDQ(U32(lanes*blockSize), turns.Base)
	SUBQ(U8(lanes), n)
	JG(LabelRef("group"))
	leave()
}

package crypto

// CMAC sets each of tags to the [CMAC] of its message under its key.
func (e *Engine) CMAC(tags []Block, keys []Key, msgs [][]byte) {
	for first := 0; first < len(msgs); first += lanes {
		end := min(first+lanes, len(msgs))
		batch := msgs[first:end]
		e.setKeys(keys[first:end])
		e.encrypt(&e.a, &e.zero, len(batch))
		for i, msg := range batch {
			last, padded := lastBlock(msg)
			subkey := wideAt(&e.a[i]).double()
			if padded {
				subkey = subkey.double()
			}
			last.xor(subkey).store(&e.end[i])
		}
		e.chain(tags[first:end], batch)
	}
}

// CMACDigests is [Engine.CMAC] for messages that are digests, and needs no care for their lengths.
func (e *Engine) CMACDigests(tags []Block, keys []Key, digests []*Digest) {
	c := e.columns
	for first := 0; first < len(digests); first += lanes {
		batch := digests[first:min(first+lanes, len(digests))]
		for i, d := range batch {
			c.a[i] = *(*Block)(d[:])
		}
		e.setKeys(keys[first:][:len(batch)])
		e.encrypt(&c.end, &c.zero, len(batch))
		e.encrypt(&c.state, &c.a, len(batch))
		for i, d := range batch {
			wideAt(&c.end[i]).double().xor(wideAt((*Block)(d[BlockSize:]))).store(&c.end[i])
		}
		e.kernel.encrypt(&c.schedule, &c.state, &c.state, &c.end, len(batch))
		copy(tags[first:], c.state[:len(batch)])
	}
}

// XCBC sets each of tags to the [XCBC] of its message under its key.
func (e *Engine) XCBC(tags []Block, keys []Key, msgs [][]byte) {
	for first := 0; first < len(msgs); first += lanes {
		end := min(first+lanes, len(msgs))
		batch := msgs[first:end]
		for i, msg := range batch {
			last, padded := lastBlock(msg)
			last.store(&e.end[i])
			e.a[i], e.b[i] = filled(1), filled(2)
			if padded {
				e.b[i] = filled(3)
			}
		}
		e.setKeys(keys[first:end])
		e.encrypt(&e.a, &e.a, len(batch))
		e.encrypt(&e.b, &e.b, len(batch))
		for i := range batch {
			wideAt(&e.end[i]).xor(wideAt(&e.b[i])).store(&e.end[i])
		}
		e.kernel.expand(&e.schedule, &e.a, len(batch))
		e.chain(tags[first:end], batch)
	}
}

// bodyLen returns the length of the whole blocks of msg before its last one.
func bodyLen(msg []byte) int { return max(len(msg)-1, 0) &^ (BlockSize - 1) }

// lastBlock returns what follows the body of msg, filled up with a one bit and zeros if need be.
func lastBlock(msg []byte) (last wide, padded bool) {
	if len(msg) < BlockSize {
		var b Block
		b[copy(b[:], msg)] = 0x80
		return wideAt(&b), true
	}
	// Loading the final 16 bytes and shifting is much quicker than a copy of varying length.
	w := wideAt((*Block)(msg[len(msg)-BlockSize:]))
	switch shift := uint(-len(msg)) % BlockSize * 8; {
	case shift == 0:
		return w, false
	case shift <= 64:
		return wide{w.hi<<shift | w.lo>>(64-shift), (w.lo<<1 | 1) << (shift - 1)}, true
	default:
		return wide{(w.lo<<1 | 1) << (shift - 65), 0}, true
	}
}

// chain computes the CBC-MAC of each message's body followed by its block of e.end.
//
// All lanes run in step, so the messages are aligned at their ends and a short one starts late.
// Until then its lane, like any unused one, idles on the longest message.
func (e *Engine) chain(tags []Block, msgs [][]byte) {
	var longest []byte
	for _, msg := range msgs {
		if len(msg) > len(longest) {
			longest = msg
		}
	}
	for i := len(msgs); i < lanes; i++ {
		e.data[i] = longest
	}
	for left := bodyLen(longest); ; {
		nextStart := 0
		for i, msg := range msgs {
			body := bodyLen(msg)
			if body < left {
				e.data[i], nextStart = longest, max(nextStart, body)
				continue
			}
			if body == left {
				e.state[i] = Block{}
			}
			e.data[i] = msg[body-left:]
		}
		if left == 0 {
			break
		}
		e.kernel.absorb(&e.schedule, &e.state, &e.data, left-nextStart, len(msgs))
		left = nextStart
	}
	e.kernel.encrypt(&e.schedule, &e.state, &e.state, &e.end, len(msgs))
	copy(tags, e.state[:])
}

// A BlockMAC computes the CMAC of single blocks under one key, which it has expanded beforehand.
// It is safe for concurrent use.
type BlockMAC struct {
	schedule schedule
	subkey   column
	kernel   Kernel
}

// NewBlockMAC returns the BlockMAC of key.
func NewBlockMAC(k Kernel, key Key) *BlockMAC {
	m := &BlockMAC{kernel: k}
	var keys column
	subkey := loadWide(encrypt(newCipher(key), Block{})).double().block()
	for i := range lanes {
		keys[i], m.subkey[i] = key, subkey
	}
	k.expand(&m.schedule, &keys, lanes)
	return m
}

// Sum replaces each of blocks with its CMAC.
func (m *BlockMAC) Sum(blocks []Block) {
	for ; len(blocks) >= lanes; blocks = blocks[lanes:] {
		c := (*column)(blocks)
		m.kernel.encrypt(&m.schedule, c, c, &m.subkey, lanes)
	}
	if len(blocks) > 0 {
		var c column
		m.kernel.encrypt(&m.schedule, &c, &c, &m.subkey, copy(c[:], blocks))
		copy(blocks, c[:])
	}
}

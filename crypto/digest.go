package crypto

// BLAKE3 cuts a message into chunks, hashes each to a chaining value, and joins those in pairs up
// a binary tree. A packet has too few chunks to fill a vector, so the lanes here take nodes from
// different messages.
const (
	hashBlockSize = 64
	chunkSize     = 1024
	hashWidth     = 16  // the lanes of the widest kernel
	maxChunks     = 512 // how many chaining values the scratch space holds
	maxTrees      = maxChunks / 2

	flagChunkStart = 1 << 0
	flagChunkEnd   = 1 << 1
	flagParent     = 1 << 2
	flagRoot       = 1 << 3
)

// nodeParams describes the node in each lane. The assembly knows this layout.
type nodeParams struct {
	length, counter       [hashWidth]uint32
	firstFlags, lastFlags [hashWidth]uint32 // for the node's first block, and for its last
}

// hashLanes is the work of one call to compress, which hashes each lane of in to its out. It reads
// all input before it writes any output.
type hashLanes struct {
	nodeParams
	in    [hashWidth][]byte
	out   [hashWidth]*Digest
	tails [hashWidth][hashBlockSize]byte // padded last blocks, for a kernel without masked loads
}

// A node is a chunk or a parent that waits for a lane.
type node struct {
	in                    []byte
	out                   *Digest
	counter               uint16
	firstFlags, lastFlags uint8
}

// A tree is a message of several chunks, with the chaining values of its highest level so far.
type tree struct {
	values []byte
	root   *Digest
}

type hasher struct {
	kernel Kernel
	lanes  hashLanes
	unused Digest
	// A call takes as long as its longest node, so nodes are queued by their number of blocks.
	queues [chunkSize / hashBlockSize][]node
	trees  []tree
	values []byte
}

// Sum sets each of digests to the [Sum] of its message.
func (e *Engine) Sum(digests []Digest, msgs [][]byte) {
	h := &e.hasher
	if h.values == nil {
		h.init(e.kernel)
	}
	for i, msg := range msgs {
		switch {
		case e.kernel.isa == portable || len(msg) == 0 || len(msg) > maxChunks*chunkSize:
			digests[i] = Sum(msg)
		case len(msg) <= chunkSize:
			h.queue(node{in: msg, out: &digests[i], firstFlags: flagChunkStart, lastFlags: flagChunkEnd | flagRoot})
		default:
			h.plant(&digests[i], msg)
		}
	}
	h.finish()
}

func (h *hasher) init(k Kernel) {
	h.kernel = k
	h.trees = make([]tree, 0, maxTrees)
	h.values = make([]byte, 0, maxChunks*len(Digest{}))
	for i := range h.queues {
		h.queues[i] = make([]node, 0, h.width())
	}
}

func (h *hasher) width() int {
	if h.kernel.isa == avx512 {
		return hashWidth
	}
	return hashWidth / 2
}

// plant queues the chunks of a long message.
func (h *hasher) plant(root *Digest, msg []byte) {
	size := (len(msg) + chunkSize - 1) / chunkSize * len(root)
	if len(h.values)+size > cap(h.values) {
		h.finish()
	}
	h.values = h.values[:len(h.values)+size]
	t := tree{values: h.values[len(h.values)-size:], root: root}
	h.trees = append(h.trees, t)
	for i := 0; i*chunkSize < len(msg); i++ {
		chunk := msg[i*chunkSize : min((i+1)*chunkSize, len(msg))]
		h.queue(node{in: chunk, out: t.value(i), counter: uint16(i), firstFlags: flagChunkStart, lastFlags: flagChunkEnd})
	}
}

func (t tree) value(i int) *Digest { return (*Digest)(t.values[i*len(Digest{}):]) }

// finish hashes what is queued, and then all trees to their roots, one level at a time.
func (h *hasher) finish() {
	h.drain()
	for len(h.trees) > 0 {
		for _, t := range h.trees {
			// A parent overwrites values that it, or one queued before it, has read.
			for i := range len(t.values) / hashBlockSize {
				parent := node{in: t.values[i*hashBlockSize:][:hashBlockSize], out: t.value(i), lastFlags: flagParent}
				if len(t.values) == hashBlockSize {
					parent.out, parent.lastFlags = t.root, flagParent|flagRoot
				}
				h.queue(parent)
			}
		}
		h.drain()
		taller := h.trees[:0]
		for _, t := range h.trees {
			if n := len(t.values) / len(Digest{}); n > 2 {
				if n%2 == 1 {
					*t.value(n / 2) = *t.value(n - 1) // it has no sibling, and moves up as it is
				}
				taller = append(taller, tree{t.values[:(n+1)/2*len(Digest{})], t.root})
			}
		}
		h.trees = taller
	}
	h.values = h.values[:0]
}

func (h *hasher) queue(n node) {
	q := &h.queues[(len(n.in)-1)/hashBlockSize]
	if *q = append(*q, n); len(*q) == cap(*q) {
		for lane := range *q {
			h.load(lane, &(*q)[lane])
		}
		h.kernel.compress(&h.lanes, len(n.in))
		*q = (*q)[:0]
	}
}

// drain empties the queues that did not fill up, longest nodes first, so that neighbors in length
// share a call.
func (h *hasher) drain() {
	lane := 0
	for i := len(h.queues) - 1; i >= 0; i-- {
		for j := range h.queues[i] {
			h.load(lane, &h.queues[i][j])
			if lane++; lane == h.width() {
				h.kernel.compress(&h.lanes, len(h.lanes.in[0]))
				lane = 0
			}
		}
		h.queues[i] = h.queues[i][:0]
	}
	if lane > 0 {
		// An idle lane reads nothing, but a masked load from an unmapped address is slow.
		for idle := (node{in: h.lanes.in[0][:0], out: &h.unused}); lane < h.width(); lane++ {
			h.load(lane, &idle)
		}
		h.kernel.compress(&h.lanes, len(h.lanes.in[0]))
	}
}

func (h *hasher) load(lane int, n *node) {
	l := &h.lanes
	l.in[lane], l.out[lane] = n.in, n.out
	l.length[lane], l.counter[lane] = uint32(len(n.in)), uint32(n.counter)
	l.firstFlags[lane], l.lastFlags[lane] = uint32(n.firstFlags), uint32(n.lastFlags)
	if tail := len(n.in) % hashBlockSize; h.kernel.isa == avx2 && tail != 0 {
		l.tails[lane] = [hashBlockSize]byte{}
		copy(l.tails[lane][:], n.in[len(n.in)-tail:])
	}
}

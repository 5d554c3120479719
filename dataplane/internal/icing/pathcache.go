package icing

import (
	"bytes"
	"math/bits"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane/internal/keyed"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/prefetch"
)

const (
	pathSets = 512
	pathWays = 8
	// cachedHops is the longest path that is cached. Longer ones are rare, and only slower.
	cachedHops = 16
	hopLen     = 36
	// One newcomer in so many displaces a path. With more paths than room, most would only be
	// displaced in turn, and each costs a copy.
	admitOneIn = 32
)

// A pathCache is one worker's memory of what it has worked out about recent paths. It holds only
// what follows from the path alone, and only once a packet on it has verified. Every packet is still
// hashed, and has its own Vb and Va checked.
type pathCache struct {
	hash keyed.Hash
	tags [pathSets]uint64 // a byte for each way, which is zero if that is free
	// Entries are handed out in order, so that those in use share few pages.
	places    [pathSets][pathWays]uint16
	paths     *[pathSets * pathWays]knownPath
	used      uint16
	newcomers uint
}

type knownPath struct {
	// The policy, as it was in the view with this serial number.
	serial uint64
	rule   *lookup.Rule
	next   *lookup.Neighbor

	master *crypto.VnodeTree
	poc    crypto.Key

	index, length int64
	keys          [cachedHops]crypto.PRFKey
	bytes         [cachedHops * hopLen]byte
}

// The part before the keys is one cache line.
const (
	pathHeadSize = 64
	prfKeySize   = 32
)

func (c *pathCache) init() { c.hash, c.paths = keyed.New(), new([pathSets * pathWays]knownPath) }

func locate(hash uint64) (set uint64, tag byte) { return hash % pathSets, byte(hash>>56) | 1 }

// ways returns a word with the top bit set in the byte of each way that has a tag, found without a
// branch. It may also mark a way above one that does.
func (c *pathCache) ways(set uint64, tag byte) uint64 {
	const ones = 0x0101010101010101
	x := c.tags[set] ^ ones*uint64(tag)
	return (x - ones) &^ x & (ones << 7)
}

func firstWay(ways uint64) int { return bits.TrailingZeros64(ways) / 8 % pathWays }

// guess returns the entry that is most likely that of a packet's path, or nil, and sends for it.
func (c *pathCache) guess(it *item) *knownPath {
	set, tag := locate(it.pathHash)
	ways := c.ways(set, tag)
	if ways == 0 {
		return nil
	}
	k := &c.paths[c.places[set][firstWay(ways)]]
	prefetch.Start(k, pathHeadSize+prfKeySize*it.path.Len())
	prefetch.Start(&k.bytes, len(it.path))
	return k
}

// find returns the entry of a packet's path, or nil.
func (c *pathCache) find(it *item) *knownPath {
	set, tag := locate(it.pathHash)
	for ways := c.ways(set, tag); ways != 0; ways &= ways - 1 {
		if k := &c.paths[c.places[set][firstWay(ways)]]; k.isOf(it) {
			return k
		}
	}
	return nil
}

// isOf compares the whole path.
func (k *knownPath) isOf(it *item) bool {
	return int(k.index) == it.index && bytes.Equal(k.bytes[:k.length], it.path)
}

// learn notes what verified packets have shown.
func (c *pathCache) learn(view *lookup.View, batch []*item) {
	// Entries are brought up to date before any is displaced, for items still point to them.
	strangers := batch[:0]
	for _, it := range batch {
		if k := it.known; k == nil {
			strangers = append(strangers, it)
		} else if k.serial != view.Serial || k.master != it.master {
			k.update(view, it)
		}
	}
	for _, it := range strangers {
		if k := c.makeRoom(it); k != nil {
			k.index, k.length = int64(it.index), int64(copy(k.bytes[:], it.path))
			copy(k.keys[:], it.keys)
			k.update(view, it)
		}
	}
}

func (k *knownPath) update(view *lookup.View, it *item) {
	k.serial, k.rule, k.next, k.master, k.poc = view.Serial, it.rule, it.next, it.master, it.poc
}

// makeRoom returns an entry for a new path, or nil if it is not to be cached.
func (c *pathCache) makeRoom(it *item) *knownPath {
	if len(it.path) > cachedHops*hopLen || c.find(it) != nil {
		return nil
	}
	set, tag := locate(it.pathHash)
	free := c.ways(set, 0)
	way := firstWay(free)
	if free != 0 {
		c.places[set][way] = c.used
		c.used++
	} else {
		if c.newcomers++; c.newcomers%admitOneIn != 0 {
			return nil
		}
		way = int(c.newcomers / admitOneIn % pathWays)
	}
	c.tags[set] = c.tags[set]&^(0xff<<(8*way)) | uint64(tag)<<(8*way)
	return &c.paths[c.places[set][way]]
}

package icing

import (
	"math/bits"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane/internal/keyed"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/mem"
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
	sets [pathSets]pathSet
	// Entries are handed out in order, so that those in use share few pages.
	paths     *[pathSets * pathWays]knownPath
	used      uint16
	newcomers uint
}

type pathSet struct {
	tags   uint64 // a byte for each way, which is zero if that is free
	places [pathWays]uint16
	checks [pathWays]byte // more bits of the hash, which spare most strangers a look at a cold entry
}

// A knownPath is filled from the middle outward, so that what a short path uses is in one piece.
type knownPath struct {
	keys [cachedHops]crypto.PRFKey // the last of them

	// The policy for packets from a sender, as it was in the view with this serial number.
	serial uint64
	sender lookup.Sender

	master lookup.MasterID
	poc    crypto.Key

	next          lookup.Slot // of the policy
	index, length uint16
	bytes         [cachedHops*hopLen + 18]byte // and up to a whole cache line
}

func (k *knownPath) keysOf(it *item) []crypto.PRFKey { return k.keys[cachedHops-it.hops:] }

func (c *pathCache) init() { c.hash, c.paths = keyed.New(), new([pathSets * pathWays]knownPath) }

func (c *pathCache) locate(it *item) (set *pathSet, tag byte) {
	return &c.sets[it.pathHash%pathSets], byte(it.pathHash>>56) | 1
}

// at returns the entry of a way, unless that cannot be the path's.
func (c *pathCache) at(set *pathSet, way int, it *item) *knownPath {
	if set.checks[way] != it.check() {
		return nil
	}
	return &c.paths[set.places[way]%(pathSets*pathWays)]
}

func (it *item) check() byte { return byte(it.pathHash >> 48) }

// ways returns a word with the top bit set in the byte of each way that has a tag, found without a
// branch. It may also mark a way above one that does.
func (s *pathSet) ways(tag byte) uint64 {
	const ones = 0x0101010101010101
	x := s.tags ^ ones*uint64(tag)
	return (x - ones) &^ x & (ones << 7)
}

func firstWay(ways uint64) int { return int(uint(bits.TrailingZeros64(ways)) / 8 % pathWays) }

// guess gives each packet the entry that is most likely that of its path, if any. In loops of their
// own, the look-ups of different packets overlap.
func (c *pathCache) guess(batch []*item) {
	for _, it := range batch {
		it.pathHash = c.hash.Outline(it.path)
	}
	for _, it := range batch {
		var k *knownPath
		set, tag := c.locate(it)
		for ways := set.ways(tag); ways != 0 && k == nil; ways &= ways - 1 {
			k = c.at(set, firstWay(ways), it)
		}
		it.known = k
	}
}

// find returns the entry of a packet's path, or nil.
func (c *pathCache) find(it *item) *knownPath {
	set, tag := c.locate(it)
	for ways := set.ways(tag); ways != 0; ways &= ways - 1 {
		if k := c.at(set, firstWay(ways), it); k != nil && k.isOf(it) {
			return k
		}
	}
	return nil
}

// isOf compares the whole path.
func (k *knownPath) isOf(it *item) bool {
	return int(k.index) == it.index && mem.Equal(k.bytes[:k.length], it.path)
}

// learn notes the news that verified packets have brought.
func (s *Stage) learn(view *lookup.View, batch []*item) {
	// Entries are brought up to date before any is displaced, for items still point to them.
	strangers := batch[:0]
	for _, it := range batch {
		if k := it.known; k == nil {
			it.proveKeys()
			strangers = append(strangers, it)
		} else {
			k.update(view, it)
		}
	}
	for _, it := range strangers {
		if k := s.paths.makeRoom(it, &s.waiting); k != nil {
			k.index, k.length = uint16(it.index), uint16(copy(k.bytes[:], it.path))
			copy(k.keysOf(it), it.keys)
			k.update(view, it)
		}
	}
}

func (k *knownPath) update(view *lookup.View, it *item) {
	k.serial, k.sender, k.next, k.master, k.poc = view.Serial, it.Sender, it.next.Slot, it.master, *it.poc
}

// makeRoom returns an entry for a new path, or nil if it is not to be cached. A path that has packets
// waiting is not, for later ones would overtake them.
func (c *pathCache) makeRoom(it *item, waiting *waitingRoom) *knownPath {
	set, tag := c.locate(it)
	free := set.ways(0)
	if c.newcomers++; free == 0 && c.newcomers%admitOneIn != 0 {
		return nil
	}
	if it.hops > cachedHops || c.find(it) != nil || waiting.jobOf(it) != nil {
		return nil
	}
	way := int(c.newcomers / admitOneIn % pathWays)
	if free != 0 {
		way = firstWay(free)
		set.places[way] = c.used
		c.used++
	}
	set.tags = set.tags&^(0xff<<(8*way)) | uint64(tag)<<(8*way)
	set.checks[way] = it.check()
	return c.at(set, way, it)
}

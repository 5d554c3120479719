// Package icing is the stage that handles ICING packets. It is RECEIVE, from Figure 4 of the paper,
// with each step taken for a whole burst at once.
package icing

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/slowpath"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

const burstSize = stage.BurstSize

// A Stage is one worker's state and scratch space.
type Stage struct {
	Counters Counters

	engine    *crypto.Engine
	paths     pathCache
	vnodeKeys vnodeCache
	waiting   waitingRoom

	items    [burstSize]item
	lookedUp [burstSize]lookedUp
	batch    [burstSize]*item
	resumed  [burstSize]*stage.Packet
	messages [burstSize][]byte
	digests  [burstSize]crypto.Digest
	consent  consentScratch
	steps    [4 * burstSize]crypto.PRFStep
}

// Counters count packets. Other goroutines may read them.
type Counters struct {
	KeyHits, KeyMisses atomic.Uint64 // that found all their pairwise keys, and that did not
	VnodeKeyMisses     atomic.Uint64
	Waiting            atomic.Int64 // that are on the slow path now
}

// An item is a packet that policy allows, and what the steps have learned of it.
type item struct {
	*stage.Packet
	packet   wire.ICING
	path     wire.Path
	index    int
	pathHash uint64
	known    *knownPath   // nil if the path is not cached
	rule     *lookup.Rule // not set if the path is known
	next     *lookup.Neighbor

	digest    *crypto.Digest    // H
	proof     wire.Verifier     // A, and then what this realm's verifier must be
	master    *crypto.VnodeTree // that poc is under
	poc       crypto.Key
	consented bool
	derived   [2]bool // for each master key, whether vnodeKeys has a key that the cache lacked
	vnodeKeys [2]crypto.Key
	keys      []crypto.PRFKey // k(i,j) for each hop j other than the packet's index i
	lookedUp  *lookedUp
}

func (it *item) vnode() realm.Vnode { return it.path.Vnode(it.index) }

// New returns a stage that lets so many packets wait for keys from pool.
func New(k crypto.Kernel, pool *slowpath.Pool, waiting int) *Stage {
	s := &Stage{engine: crypto.NewEngine(k)}
	s.paths.init()
	for i := range s.items {
		s.items[i].lookedUp = &s.lookedUp[i]
	}
	s.vnodeKeys.init()
	s.waiting.init(pool.NewLane(waiting), waiting, &s.Counters.Waiting)
	return s
}

// Process gives a verdict to each packet.
func (s *Stage) Process(view *lookup.View, packets []*stage.Packet) {
	batch := s.admit(view, s.parse(packets))
	s.hash(batch)
	batch = s.checkConsent(&view.ICING, batch)
	batch = s.findKeys(view.ICING.Keys, batch)
	batch = s.checkProvenance(batch)
	s.stamp(batch)
	s.paths.learn(view, batch)
}

// Resume fills the start of packets with ones whose keys have arrived, gives them verdicts, and
// returns the count. To keep each path in order, call it until it returns 0.
//
// The tables may have changed during the wait, so every check is made again.
func (s *Stage) Resume(view *lookup.View, packets *[burstSize]stage.Packet) int {
	n := 0
	for ; n < burstSize && s.waiting.release(&packets[n], &s.lookedUp[n].entries); n++ {
		s.resumed[n] = &packets[n]
	}
	batch := s.admit(view, s.parse(s.resumed[:n]))
	s.hash(batch)
	batch = s.checkConsent(&view.ICING, batch)
	batch = takeKeys(batch)
	batch = s.checkProvenance(batch)
	s.stamp(batch)
	s.paths.learn(view, batch)
	return n
}

// Abandon calls release for each waiting packet. The slow path must have stopped.
func (s *Stage) Abandon(release func(*stage.Packet)) { s.waiting.abandon(release) }

// hash computes H for each packet.
func (s *Stage) hash(batch []*item) {
	for i, it := range batch {
		s.messages[i], it.digest = it.packet.Hashed(), &s.digests[i]
	}
	s.engine.Sum(s.digests[:len(batch)], s.messages[:len(batch)])
}

// checkProvenance redoes what each earlier realm should have done to this realm's Va.
func (s *Stage) checkProvenance(batch []*item) []*item {
	for j := 0; ; j++ {
		n := 0
		for _, it := range batch {
			if j < it.index {
				step := &s.steps[n]
				step.Key, step.Digest, step.Value = &it.keys[j], it.digest, (*crypto.Block)(&it.proof)
				n++
			}
		}
		if n == 0 {
			break
		}
		s.engine.PRF96(s.steps[:n])
	}
	kept := batch[:0]
	for _, it := range batch {
		if equal(it.proof.Va(), it.packet.Verifier(it.index).Va()) {
			kept = append(kept, it)
		} else {
			it.Reason = drop.ICINGBadProvenance
		}
	}
	return kept
}

// equal takes the same time wherever a and b differ.
func equal(a, b *[12]byte) bool {
	le := binary.LittleEndian
	return le.Uint64(a[:])^le.Uint64(b[:])|uint64(le.Uint32(a[8:])^le.Uint32(b[8:])) == 0
}

// stamp proves to each later realm that the packet came through this one, and sends it on. In the
// last realm the packet stays as it is, so that the receiving host can check it too.
func (s *Stage) stamp(batch []*item) {
	n := 0
	for _, it := range batch {
		packet, keys, digest := it.packet, it.keys, it.digest
		for j := it.index + 1; j < len(keys); j++ {
			step := &s.steps[n]
			step.Key, step.Digest, step.Value = &keys[j], digest, (*crypto.Block)(packet.Verifier(j))
			if n++; n == len(s.steps) {
				s.engine.PRF96(s.steps[:])
				n = 0
			}
		}
		if it.known == nil {
			it.proveKeys()
		}
		packet.SetIndex(min(it.index+1, len(keys)-1))
		it.Next = it.next
	}
	s.engine.PRF96(s.steps[:n])
}

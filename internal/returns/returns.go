// Package returns keeps the way back to each peer that has been heard from lately.
package returns

import (
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// Lifetime is how long a way back is kept after its peer was last heard.
	Lifetime = 2 * time.Minute
	// maxPeers is how many can be replied to. Those that have been silent longest give way.
	maxPeers = 16384
	// loyalty is how long a way that its peer has in use outranks the others. It is two of the probes of an idle peer.
	loyalty = 10 * time.Second
)

// A Table is safe for concurrent use, and its zero value is empty.
type Table[Peer comparable, Way any] struct {
	mu   sync.Mutex
	ways map[Peer]entry[Way]
}

type entry[Way any] struct {
	way   Way
	heard time.Time
}

// Find returns the way back to a peer, or the zero value.
func (t *Table[Peer, Way]) Find(peer Peer) (way Way) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e, known := t.ways[peer]; known && time.Since(e.heard) < Lifetime {
		return e.way
	}
	return way
}

// Note keeps the way back along the path that a peer has in use, or while it has none, along any.
func (t *Table[Peer, Way]) Note(peer Peer, way Way, inUse bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	before, known := t.ways[peer]
	switch {
	case known && !inUse && now.Sub(before.heard) < loyalty:
		return
	case t.ways == nil:
		t.ways = map[Peer]entry[Way]{}
	case !known && len(t.ways) == maxPeers: // a quarter go, so that a flood of strangers seldom pays for the sort
		bySilence := func(a, b Peer) int { return t.ways[a].heard.Compare(t.ways[b].heard) }
		for _, silent := range slices.SortedFunc(maps.Keys(t.ways), bySilence)[:maxPeers/4] {
			delete(t.ways, silent)
		}
	}
	t.ways[peer] = entry[Way]{way, now}
}

package save

import (
	"cmp"
	"math"
	"slices"

	"github.com/waymark-net/waymark/internal/incoming"
	"github.com/waymark-net/waymark/wire"
)

// root is the parent of the spaces that are next to this router. No prefix is as long.
const root space = math.MaxUint64

const (
	// MaxTreeEdges is the limit on the tree of one destination.
	MaxTreeEdges = 262_144
	// treeWeight is how many edges take as much memory as an empty tree.
	treeWeight = 8
)

// An edge says that packets from its child come by way of its parent. If the parent leads to several doors, the edge is there once
// for each. If it leads to none, the edge is detached, and its door is only the one that it last had.
type edge struct {
	child, parent          space
	sent, changed, expires wire.SAVETime // the last is on this router's clock
	door                   doorID
	scope                  uint8
	attached               bool
}

// isTwin reports whether two edges are the same but for where their parent leads.
func (e *edge) isTwin(other *edge) bool {
	return e.child == other.child && e.parent == other.parent && e.scope == other.scope && (e.parent != root || e.door == other.door)
}

// A tree is the incoming tree of one destination.
type tree struct {
	destination space
	edges       []edge // in order of child
	// soonest is a time before which no edge expires.
	soonest wire.SAVETime
	// hasDetached and stale spare most grafts a look at the other edges. A stale tree awaits reattach.
	hasDetached, stale bool
	fan
}

// placesOf returns where the edges of a child are, or would be.
func (t *tree) placesOf(child space) (from, to int) {
	for end := len(t.edges); from < end; { // twice as fast as the library's, which calls a function
		if middle := (from + end) / 2; t.edges[middle].child < child {
			from = middle + 1
		} else {
			end = middle
		}
	}
	for to = from; to < len(t.edges) && t.edges[to].child == child; {
		to++
	}
	return from, to
}

func (t *tree) edgesOf(child space) []edge {
	from, to := t.placesOf(child)
	return t.edges[from:to]
}

// A forest is all the trees, and the incoming table that follows from them.
type forest struct {
	trees      map[space]*tree // by destination
	staleTrees []*tree
	edges      int
	// table counts the attached edges behind each entry.
	table   map[incoming.Entry]int32
	version uint64
	// work counts the steps that the present datagram has caused.
	work int
}

func newForest() forest { return forest{trees: map[space]*tree{}, table: map[incoming.Entry]int32{}} }

// graft is updateIncomingTree for one element (Appendix I.B), and reports whether that was news. The child's subtree moves with it.
func (s *Speaker) graft(t *tree, e edge) (news bool) {
	from, to := t.placesOf(e.child)
	s.work += 1 + to - from
	known, displaces := false, false
	for i := from; i < to; i++ {
		switch old := &t.edges[i]; {
		case old.scope != e.scope:
		case e.sent.Before(old.changed), old.isTwin(&e) && !old.sent.Before(e.sent):
			return false
		case old.isTwin(&e):
			known = true
		case old.sent.Before(e.changed):
			displaces = true
		}
	}
	if !known && !s.hasRoom(t, e.door) {
		return false
	}
	if len(t.edges) == 0 || e.expires.Before(t.soonest) {
		t.soonest = e.expires
	}
	if known {
		for i := from; i < to; i++ {
			if old := &t.edges[i]; old.isTwin(&e) {
				old.sent, old.changed, old.expires = e.sent, e.changed, e.expires
			}
		}
	} else {
		s.insert(t, e, from, to)
	}
	if displaces {
		s.work += len(t.edges) / 16
		s.prune(t, func(old *edge) bool {
			return old.child == e.child && old.scope == e.scope && old.sent.Before(e.changed)
		})
	}
	return true
}

// hasRoom gives a peer only as many edges as stay free, so that none can crowd the others out.
func (s *Speaker) hasRoom(t *tree, by doorID) bool {
	p := s.doors[by].peer
	if len(t.edges) < MaxTreeEdges && p.edges < s.config.TreeSize-s.edges-treeWeight*len(s.trees) {
		return true
	}
	if s.counters.NoRoom++; len(p.claims) == 0 { // one that is not fully trusted must not be able to stop enforcement
		s.fillingUntil = s.now.Add(max(s.config.Grace, Lifetime(s.config.Interval)))
	}
	return false
}

// insert adds an edge after those of its child, which are at from:to.
func (s *Speaker) insert(t *tree, e edge, from, to int) {
	var room [4]edge
	added := room[:0]
	if e.attached = true; e.parent == root {
		added = append(added, e)
	} else {
		above := t.edgesOf(e.parent)
		s.work += len(above)
		for i := range above {
			if twin := e; above[i].attached && !leadsTo(added, above[i].door) {
				twin.door = above[i].door
				added = append(added, twin)
			}
		}
	}
	mayHaveChildren := to > from || t.hasDetached
	if mayHaveChildren && slices.ContainsFunc(added, func(a edge) bool { return !leadsTo(t.edges[from:to], a.door) }) {
		s.markStale(t)
	}
	if len(added) == 0 {
		e.attached, t.hasDetached = false, true
		added = append(added, e)
	}
	s.count(added, +1)
	s.work += (len(t.edges) - to) / 256
	if n := len(t.edges) + len(added); n > cap(t.edges) { // append would leave a quarter of all memory unused
		t.edges = append(slices.Grow([]edge(nil), n+n/8+1), t.edges...)
	}
	t.edges = slices.Insert(t.edges, to, added...)
}

func leadsTo(edges []edge, by doorID) bool {
	return slices.ContainsFunc(edges, func(e edge) bool { return e.attached && e.door == by })
}

func (s *Speaker) prune(t *tree, gone func(*edge) bool) {
	kept := t.edges[:0]
	for i := range t.edges {
		if gone(&t.edges[i]) {
			s.count(t.edges[i:i+1], -1)
			s.markStale(t)
		} else {
			kept = append(kept, t.edges[i])
		}
	}
	t.edges = kept
}

func (s *Speaker) markStale(t *tree) {
	if !t.stale {
		t.stale, s.staleTrees, s.work = true, append(s.staleTrees, t), s.work+len(t.edges)/2
	}
}

// count enters edges in the table, or takes them out.
func (s *Speaker) count(edges []edge, change int32) {
	s.edges += int(change) * len(edges)
	for i := range edges {
		e := &edges[i]
		by := s.doors[e.door]
		if by.peer.edges += int(change); !e.attached || !by.peer.mayClaim(e.child) {
			continue
		}
		entry := incoming.EntryOf(e.child, by.port)
		switch s.table[entry] += change; {
		case change > 0 && s.table[entry] == 1:
			s.version++
		case change < 0 && s.table[entry] == 0:
			delete(s.table, entry)
			s.version++
		}
	}
}

func (s *Speaker) uncountAll() {
	for _, t := range s.trees {
		s.count(t.edges, -1)
	}
}

// recountAll enters all edges again, after the doors have changed. Those behind a door that has gone go with it.
func (s *Speaker) recountAll(renumber func(old doorID) (id doorID, stays bool)) {
	for _, t := range s.trees {
		kept := t.edges[:0]
		for _, e := range t.edges {
			if id, stays := renumber(e.door); stays {
				e.door = id
				kept = append(kept, e)
			} else {
				s.markStale(t)
			}
		}
		t.edges = kept
		s.count(t.edges, +1)
	}
}

// expire removes the edges that have not been refreshed, and the trees that have none left.
func (s *Speaker) expire() {
	for _, t := range s.trees {
		if s.clock.Before(t.soonest) && len(t.edges) > 0 {
			continue
		}
		before := len(t.edges)
		s.prune(t, func(e *edge) bool { return !s.clock.Before(e.expires) })
		if s.counters.Expired += uint64(before - len(t.edges)); len(t.edges) == 0 {
			s.fell(t)
			continue
		}
		t.soonest = slices.MinFunc(t.edges, func(a, b edge) int { return int(int32(a.expires - b.expires)) }).expires
	}
}

func (s *Speaker) reattachAll() {
	for _, t := range s.staleTrees {
		s.reattach(t)
	}
	s.staleTrees = nil
}

// reattach works out anew which doors each edge leads to.
func (s *Speaker) reattach(t *tree) {
	o := outlineOf(t)
	edges, attached := make([]edge, 0, len(t.edges)), make([]bool, len(o.edges))
	o.walk(func(i, _ int, by doorID, _ bool) {
		e := o.edges[i]
		e.door, e.attached, attached[i] = by, true, true
		edges = append(edges, e)
	})
	t.stale, t.hasDetached = false, false
	for i, e := range o.edges {
		if e.attached = false; !attached[i] {
			edges, t.hasDetached = append(edges, e), true
		}
	}
	slices.SortStableFunc(edges, func(a, b edge) int { return cmp.Compare(a.child, b.child) })
	s.count(edges, +1) // first, so that an entry which stays is never missing
	s.count(t.edges, -1)
	t.edges = edges
}

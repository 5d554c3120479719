package save

import (
	"cmp"
	"slices"
)

// walk visits the edges that lead to each door, depth first, and no twins. It goes below a space only the first time that it meets it
// behind a door, so the first edges make a tree, whatever second parents or loops there are.
func (t *tree) walk(visit func(i, depth int, by doorID, first bool)) {
	// A space goes by the place of its first edge. The edges below it are a list, the last first. Each of these is one more than its value.
	type place struct{ lastBelow, previous, metBy int32 }
	type step struct{ i, depth int }
	places := make([]place, len(t.edges))
	var tops []int
	for i := range t.edges {
		if e := &t.edges[i]; e.parent == root {
			tops = append(tops, i)
		} else if above := t.placeOf(e.parent); above >= 0 && e.state != twin {
			places[i].previous, places[above].lastBelow = places[above].lastBelow, int32(i+1)
		}
	}
	slices.SortStableFunc(tops, func(a, b int) int { return cmp.Compare(t.edges[a].door, t.edges[b].door) })
	var stack []step
	for _, top := range tops {
		by := t.edges[top].door
		for stack = append(stack, step{top, 0}); len(stack) > 0; {
			at := stack[len(stack)-1]
			stack = stack[:len(stack)-1]
			child := &places[t.placeOf(t.edges[at.i].child)]
			first := child.metBy != int32(by)+1
			if visit(at.i, at.depth, by, first); !first {
				continue
			}
			child.metBy = int32(by) + 1
			for below := child.lastBelow; below > 0; below = places[below-1].previous {
				stack = append(stack, step{int(below - 1), at.depth + 1})
			}
		}
	}
}

func (s *Speaker) markStale(t *tree) {
	if !t.stale {
		t.stale, s.staleTrees, s.work = true, append(s.staleTrees, t), s.work+len(t.edges)/2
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
	var twins, former []edge
	become := func(e *edge, state edgeState, by doorID) {
		if e.state != state || e.door != by {
			former = append(former, *e)
			e.state, e.door = state, by
			s.count(e, +1)
		}
	}
	reached := make([]bool, len(t.edges))
	t.walk(func(i, _ int, by doorID, _ bool) {
		if e := t.edges[i]; reached[i] {
			e.state, e.door = twin, by
			twins = append(twins, e)
		} else {
			reached[i] = true
			become(&t.edges[i], attached, by)
		}
	})
	t.stale, t.hasDetached = false, false
	for i := range t.edges {
		if e := &t.edges[i]; e.state == twin {
			former = append(former, *e)
		} else if !reached[i] {
			become(e, detached, e.door)
			t.hasDetached = true
		}
	}
	t.remove(func(e *edge) bool { return e.state == twin })
	for _, e := range twins {
		t.add(e)
		s.count(&e, +1)
	}
	for i := range former { // last, so that an entry which stays is never missing
		s.count(&former[i], -1)
	}
}

package savesim

import (
	"cmp"
	"container/heap"
	"slices"
)

// A routing is the forwarding tables of all routers. Those that run SAVE use every route of least cost. The others use only the first,
// for their updates could not be made to follow the rest.
type routing struct {
	*graph
	deployed []bool
	toward   []nextHops // by destination
}

// nextHops are the arcs by which each router sends toward one destination.
type nextHops struct {
	arcs   []arcID
	starts []int32 // by router, and one more
}

func newRouting(g *graph, deployed []bool) *routing {
	r := &routing{g, deployed, make([]nextHops, len(g.names))}
	inParallel(len(r.toward), func(destination int) { r.toward[destination] = r.findHops(node(destination)) })
	return r
}

func (r *routing) next(at, destination node) []arcID {
	h := &r.toward[destination]
	return h.arcs[h.starts[at]:h.starts[at+1]]
}

func (r *routing) findHops(destination node) nextHops {
	costs, ranks := r.costsTo(destination)
	h := nextHops{starts: make([]int32, 1, len(r.names)+1)}
	for at, ports := range r.ports {
		for _, id := range ports {
			// The rank rules out a loop where a weight is too small to change a sum.
			if a := &r.arcs[id]; a.up && ranks[a.to] > 0 && ranks[a.to] < ranks[at] && costs[a.to]+a.weight == costs[at] {
				if h.arcs = append(h.arcs, id); !r.deployed[at] {
					break
				}
			}
		}
		h.starts = append(h.starts, int32(len(h.arcs)))
	}
	return h
}

// costsTo is Dijkstra's algorithm. It also ranks the routers from 1 as it comes to them. Those that have no route have rank 0.
func (g *graph) costsTo(destination node) (costs []float64, ranks []int) {
	costs, ranks = make([]float64, len(g.names)), make([]int, len(g.names))
	for queue, rank := (&offers{{destination, 0}}), 1; queue.Len() > 0; {
		best := heap.Pop(queue).(offer)
		if ranks[best.to] > 0 {
			continue
		}
		costs[best.to], ranks[best.to] = best.cost, rank
		rank++
		for _, out := range g.ports[best.to] {
			if in := &g.arcs[out.reverse()]; in.up && ranks[in.from] == 0 {
				heap.Push(queue, offer{in.from, best.cost + in.weight})
			}
		}
	}
	return costs, ranks
}

// An offer is a route that a router could take.
type offer struct {
	to   node
	cost float64
}

type offers []offer

func (o offers) Len() int           { return len(o) }
func (o offers) Less(i, j int) bool { return cmp.Less(o[i].cost, o[j].cost) }
func (o offers) Swap(i, j int)      { o[i], o[j] = o[j], o[i] }
func (o *offers) Push(x any)        { *o = append(*o, x.(offer)) }

func (o *offers) Pop() any {
	last := (*o)[len(*o)-1]
	*o = (*o)[:len(*o)-1]
	return last
}

// flowsTo visits each source that can reach a destination, with the arcs of all its routes. Those are valid only during the visit.
func (r *routing) flowsTo(destination node, visit func(source node, arcs []arcID)) {
	var arcs []arcID
	metFor := slices.Repeat([]node{-1}, len(r.names))
	for source := range r.routers() {
		arcs = append(arcs[:0], r.next(source, destination)...)
		for i := 0; i < len(arcs); i++ {
			if at := r.arcs[arcs[i]].to; metFor[at] != source {
				arcs, metFor[at] = append(arcs, r.next(at, destination)...), source
			}
		}
		if len(arcs) > 0 {
			visit(source, arcs)
		}
	}
}

// failsURPF reports whether strict reverse-path filtering (RFC 3704) drops a source that comes by an arc. It runs where SAVE does.
func (r *routing) failsURPF(source node, by arcID) bool {
	at := r.arcs[by].to
	return r.deployed[at] && !slices.Contains(r.next(at, source), by.reverse())
}

// isAsymmetric reports whether strict reverse-path filtering would drop any valid packet.
func (r *routing) isAsymmetric() (found bool) {
	for destination := node(0); destination < r.routers() && !found; destination++ {
		r.flowsTo(destination, func(source node, arcs []arcID) {
			found = found || slices.ContainsFunc(arcs, func(a arcID) bool { return r.failsURPF(source, a) })
		})
	}
	return found
}

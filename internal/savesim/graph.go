package savesim

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/waymark-net/waymark/internal/netmap"
	"github.com/waymark-net/waymark/internal/save"
)

type node = netmap.Node

// A linkID is an index into the links of a map.
type linkID int32

// An arcID is one direction of a link.
type arcID int32

func (l linkID) arc() arcID { return arcID(2 * l) }

func (a arcID) reverse() arcID { return a ^ 1 }

// An arcSet has a bit for each arc of a graph.
type arcSet []uint64

func newArcSet(g *graph) arcSet { return make(arcSet, len(g.arcs)/64+1) }

func (s arcSet) add(a arcID) { s[a>>6] |= 1 << (a & 63) }

func (s arcSet) has(a arcID) bool { return s[a>>6]>>(a&63)&1 != 0 }

type arc struct {
	from, to node
	port     save.Port // that it leaves by
	weight   float64
	up       bool
}

// A graph is routers and the links between them. Each link has a port of its own at both ends, even if it is one-way or has failed.
type graph struct {
	source *netmap.Map
	names  []string
	arcs   []arc
	ports  [][]arcID // for each router, the arcs that leave it
}

func newGraph(m *netmap.Map) *graph {
	g := &graph{source: m, names: m.Names, ports: make([][]arcID, len(m.Names))}
	for _, l := range m.Links {
		for i, from := range l.Ends {
			port := save.Port(len(g.ports[from]))
			g.ports[from] = append(g.ports[from], arcID(len(g.arcs)))
			g.arcs = append(g.arcs, arc{from, l.Ends[1-i], port, l.Weight[i], i == 0 || !l.OneWay})
		}
	}
	return g
}

func (g *graph) routers() node { return node(len(g.names)) }

// entry returns the port that an arc comes in by.
func (g *graph) entry(a arcID) save.Port { return g.arcs[a.reverse()].port }

// skew multiplies the weight of each direction by its own whole number, which leaves some routes of equal cost. In a small network
// the routes may come out symmetric even so, and then it draws again.
func (g *graph) skew(random *rand.Rand) {
	const most, draws = 10, 32
	given, heaviest := slices.Clone(g.arcs), 0.0
	for _, a := range given {
		heaviest = max(heaviest, a.weight)
	}
	_, scale := math.Frexp(heaviest) // so that no sum overflows, and none is rounded otherwise
	isForest := len(g.source.Links) == len(g.names)-len(g.source.Components())
	for range draws {
		for i, a := range given {
			g.arcs[i].weight = math.Ldexp(a.weight, -scale) * float64(1+random.IntN(most))
		}
		if isForest || newRouting(g, slices.Repeat([]bool{true}, len(g.names))).isAsymmetric() {
			return
		}
	}
}

// without returns the graph that is left when some links fail.
func (g *graph) without(failed []linkID) *graph {
	rest := *g
	rest.arcs = slices.Clone(g.arcs)
	for _, l := range failed {
		rest.arcs[l.arc()].up, rest.arcs[l.arc().reverse()].up = false, false
	}
	return &rest
}

// spread returns the routers that can be reached from one, by the arcs that may be crossed.
func (g *graph) spread(from node, mayCross func(arcID) bool) []node {
	found, seen := []node{from}, make([]bool, len(g.names))
	seen[from] = true
	for i := 0; i < len(found); i++ {
		for _, a := range g.ports[found[i]] {
			if to := g.arcs[a].to; !seen[to] && mayCross(a) {
				found, seen[to] = append(found, to), true
			}
		}
	}
	return found
}

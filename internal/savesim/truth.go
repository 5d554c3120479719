package savesim

import (
	"fmt"
	"slices"
	"time"

	"github.com/waymark-net/waymark/internal/incoming"
	"github.com/waymark-net/waymark/internal/save"
)

// A truth is where valid packets really go.
type truth struct {
	*routing
	uses []arcSet // by source
	// flows is how many pairs of routers have a route.
	flows int64
	// longest is the most arcs that the routes of any of them have.
	longest int
	// complete means that all routers run SAVE, so that a source which is in no table can be dropped.
	complete bool
}

func newTruth(g *graph, deployed []bool) (*truth, error) {
	t := &truth{routing: newRouting(g, deployed), complete: !slices.Contains(deployed, false)}
	for range g.names {
		t.uses = append(t.uses, newArcSet(g))
	}
	hops := 0
	for destination := range g.routers() {
		t.flowsTo(destination, func(source node, arcs []arcID) {
			t.flows, t.longest, hops = t.flows+1, max(t.longest, len(arcs)), hops+len(arcs)
			for _, a := range arcs {
				t.uses[source].add(a)
			}
		})
		if hops > MaxHops {
			return nil, fmt.Errorf("the routes between all pairs of routers are over the limit of %d hops; use a smaller or better connected topology", MaxHops)
		}
	}
	return t, nil
}

// transit returns a time in which updates can cross the network, with room for waiting on the way.
func (t *truth) transit() time.Duration { return time.Second + 2*time.Duration(t.longest)*Tick }

// tables are the incoming tables, by router. One that does not run SAVE has none.
type tables []*incoming.Table

// verdictOn judges a packet from one of a router's hosts.
func verdictOn(table *incoming.Table, source node, port save.Port) incoming.Verdict {
	return table.Check(spaceOf(source).First()+1, port)
}

// drops is the policy of §VII.A.
func (t *truth) drops(v incoming.Verdict) bool {
	return v == incoming.Spoofed || v == incoming.Unknown && t.complete
}

// check returns the verdict of a router. One without SAVE lets all pass.
func (t tables) check(at, source node, port save.Port) incoming.Verdict {
	if t[at] == nil {
		return incoming.Valid
	}
	return verdictOn(t[at], source, port)
}

// judge sends a valid packet between each pair of routers, and to each port, a spoofed one from each source that never comes by it.
func (t *truth) judge(in tables) Tally {
	tally := Tally{ValidSent: t.flows}
	var bySAVE, byURPF []arcSet
	for source := range t.routers() {
		bySAVE, byURPF = append(bySAVE, newArcSet(t.graph)), append(byURPF, newArcSet(t.graph))
		for a := range arcID(len(t.arcs)) {
			verdict := in.check(t.arcs[a].to, source, t.entry(a))
			if t.drops(verdict) {
				bySAVE[source].add(a)
			}
			if t.failsURPF(source, a) {
				byURPF[source].add(a)
			}
			if t.arcs[a].up && t.deployed[t.arcs[a].to] && !t.uses[source].has(a) {
				tally.SpoofedSent++
				tally.SpoofedDropped += oneIf(bySAVE[source].has(a))
				tally.SpoofedUnknown += oneIf(verdict == incoming.Unknown)
				tally.URPFSpoofedDropped += oneIf(byURPF[source].has(a))
			}
		}
	}
	parts := make([]Tally, len(t.names))
	inParallel(len(parts), func(destination int) {
		t.flowsTo(node(destination), func(source node, arcs []arcID) {
			parts[destination].ValidDropped += oneIf(slices.ContainsFunc(arcs, bySAVE[source].has))
			parts[destination].URPFValidDropped += oneIf(slices.ContainsFunc(arcs, byURPF[source].has))
		})
	})
	for _, part := range parts {
		tally = tally.plus(part)
	}
	return tally
}

func oneIf(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

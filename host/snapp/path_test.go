package snapp

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/reference"
	"github.com/waymark-net/waymark/internal/testenv"
	"github.com/waymark-net/waymark/wire"
)

// failover is how long it takes to lose three probes, and then to have an answer.
const failover = probeInterval + lossesToFail*leastPatience + streamInterval

// inPlace returns a change that routers make in place, or what an accountable sender has instead.
func inPlace(v wire.SNAPPVariant, k ChangeKind) ChangeKind {
	if v == wire.SNAPPAccountable {
		return SetUpAgain
	}
	return k
}

func rotate(r *reference.Router)   { r.Keys = []crypto.Key{crypto.NewKey(), r.Keys[0]} }
func endGrace(r *reference.Router) { r.Keys = r.Keys[:1] }

func TestDataGoesInSetupUntilAPathIsPinned(t *testing.T) {
	eachVariant(t, func(n *network, v wire.SNAPPVariant) {
		a, b := n.listen(alice, Config{Variant: v}), n.listen(bob, Config{})
		if from := n.send(a, b, bob, "first"); (from == alice) == (v == wire.SNAPPAnonymous) || from.IsAnonymous() != (v == wire.SNAPPAnonymous) {
			n.Errorf("it is from %v", from)
		}
		first := n.arrivalOf("first")
		if first.Type != v.Setup() {
			n.Errorf("the first datagram came in a %s", first.Type)
		}
		n.flows(a, b, 2*probeInterval, 0, quick)
		n.heard(Pinned)
		paths := a.Paths(bob)
		if len(paths) != 1 || len(paths[0].Segments) != 3 || !paths[0].Up || !paths[0].InUse || paths[0].Cached != (v == wire.SNAPPCached) ||
			paths[0].RTT != 2*time.Millisecond || paths[0].MTU != a.MTU(bob) {
			n.Errorf("the paths are %+v", paths)
		}
	})
}

func TestAKeyRotationLosesNothing(t *testing.T) {
	eachVariant(t, func(n *network, v wire.SNAPPVariant) {
		a, b := n.pinned(v, 1)
		for _, id := range []wire.NeighborID{west, east} {
			n.locked(func() { rotate(n.routers[id]) })
			n.flows(a, b, 2*probeInterval, 0, quick)
			n.eachRouter(endGrace)
			n.flows(a, b, 2*probeInterval, 0, quick)
			n.heard(inPlace(v, Rekeyed))
		}
	})
}

func TestAnIdlePathFollowsARotationBothWays(t *testing.T) {
	eachVariant(t, func(n *network, v wire.SNAPPVariant) {
		a, b := n.pinned(v, 1)
		from := n.send(a, b, bob, "before")
		pass(quietInterval)
		n.eachRouter(rotate)
		pass(quietInterval + 2*probeInterval)
		n.eachRouter(endGrace)
		n.send(b, a, from, "back")
		n.send(a, b, bob, "after")
		n.heard(inPlace(v, Rekeyed))
	})
}

func TestAFlowStaysPinnedUntilARouterMovesIt(t *testing.T) {
	eachVariant(t, func(n *network, v wire.SNAPPVariant) {
		a, b := n.pinned(v, 1)
		n.route(slow)
		n.flows(a, b, 2*probeInterval, 0, quick)
		n.heard()
		n.eachRouter(func(r *reference.Router) { r.ReroutePinned = true })
		n.flows(a, b, 3*probeInterval, 0, slow)
		n.heard(inPlace(v, Rerouted))
	})
}

func TestAConversationOutlivesAllRoutes(t *testing.T) {
	for _, back := range []wire.SNAPPVariant{wire.SNAPPPlain, wire.SNAPPAccountable} {
		eachVariant(t, func(n *network, v wire.SNAPPVariant) {
			a, b := n.listen(alice, Config{Variant: v}), n.listen(bob, Config{Variant: back})
			from := n.send(a, b, bob, "hello")
			n.send(b, a, from, "hello to you")
			pass(2 * probeInterval)
			n.route()
			n.flows(a, b, failover+probeInterval, 0, quick)
			n.send(b, a, from, "still here")
			n.heard(Pinned)
		})
	}
}

func TestAfterLossItSetsUpAgain(t *testing.T) {
	eachVariant(t, func(n *network, v wire.SNAPPVariant) {
		a, b := n.pinned(v, 1)
		n.setBroken(quick, true)
		n.route(slow)
		n.flows(a, b, failover+2*probeInterval, failover, slow)
		n.heard(Lost, SetUpAgain)
	})
}

func TestWithoutRoutesALostPathIsTriedUntilItRecovers(t *testing.T) {
	for name, c := range map[string]struct {
		meanwhile func(*reference.Router)
		want      []ChangeKind
	}{
		"as it was":       {func(*reference.Router) {}, []ChangeKind{Lost, Recovered}},
		"under a new key": {rotate, []ChangeKind{Lost, Recovered, Rekeyed}},
	} {
		t.Run(name, func(t *testing.T) {
			inNetwork(t, func(n *network) {
				a, b := n.pinned(wire.SNAPPPlain, 1)
				n.route()
				n.setBroken(quick, true)
				if paths, err := a.Lookup(n.Context(), bob); !errors.Is(err, ErrNoPath) || paths[0].Up {
					n.Errorf("found %+v, %v", paths, err)
				}
				n.eachRouter(c.meanwhile)
				n.setBroken(quick, false)
				n.flows(a, b, 2*mostPatience, 0, quick)
				n.heard(c.want...)
			})
		})
	}
}

func TestACachedFlowRecoversByItself(t *testing.T) {
	for name, c := range map[string]struct {
		befall  func(*reference.Router)
		mayLose time.Duration
		want    []ChangeKind
	}{
		"an eviction":            {func(r *reference.Router) { clear(r.Cache) }, cacheInterval, nil},
		"a restart with new key": {func(r *reference.Router) { r.Cache, r.Keys = reference.Cache{}, []crypto.Key{{99}} }, failover, []ChangeKind{Lost, SetUpAgain}},
	} {
		t.Run(name, func(t *testing.T) {
			inNetwork(t, func(n *network) {
				a, b := n.pinned(wire.SNAPPCached, 1)
				n.locked(func() { c.befall(n.routers[quick]) })
				if lost, _ := n.stream(a, b, streamInterval); lost == 0 {
					n.Error("the flow did not depend on the cache")
				}
				n.flows(a, b, c.mayLose+2*probeInterval, c.mayLose-streamInterval, quick)
				n.heard(c.want...)
			})
		})
	}
}

func TestTheSegmentsStayInWhileARouterHasNoCache(t *testing.T) {
	inNetwork(t, func(n *network) {
		a, b := n.pinned(wire.SNAPPCached, 1)
		n.locked(func() { n.routers[east].Cache = nil })
		if lost, last := n.stream(a, b, failover); lost > cacheInterval || last.Type != wire.SNAPPFlowUse || a.Paths(bob)[0].Cached {
			n.Errorf("lost %v, and ended as %s", lost, last.Type)
		}
	})
}

// through returns the ID of the path that has a router in the middle. It knows that by the delay.
func (n *network) through(a *Conn, middle wire.NeighborID) PathID {
	n.Helper()
	paths := a.Paths(bob)
	i := slices.IndexFunc(paths, func(p Path) bool { return p.RTT == 2*time.Duration(middle)*time.Millisecond })
	if i < 0 {
		n.Fatalf("none of %+v is through router %d", paths, middle)
	}
	return paths[i].ID
}

func TestSeveralPathsPreferenceAndFailover(t *testing.T) {
	eachVariant(t, func(n *network, v wire.SNAPPVariant) {
		n.route(slowest, slow, quick)
		a, b := n.pinned(v, 3)
		n.route() // so that a lost path cannot be set up again
		n.flows(a, b, probeInterval, 0, slowest)
		n.setBroken(slowest, true)
		n.flows(a, b, failover+probeInterval, failover, quick)
		n.heard(Lost, Chosen)

		testenv.Must(n, a.Prefer(bob, n.through(a, slow)))
		n.flows(a, b, probeInterval, 0, slow)
		testenv.Must(n, a.Prefer(bob, n.through(a, slowest)))
		n.flows(a, b, probeInterval, 0, slow)
		n.setBroken(slowest, false)
		pass(2 * (mostPatience + probeInterval))
		n.flows(a, b, probeInterval, 0, slowest)
		testenv.Must(n, a.Prefer(bob, 0))
		n.flows(a, b, probeInterval, 0, slowest)
		n.heard(Chosen, Recovered, Chosen)
		testenv.Refused(n, a.Prefer(bob, 9), "there is no path 9")
		testenv.Refused(n, a.Prefer(carol, 0), "no paths are held")
	})
}

func TestPathsThatBecomeOneAreMergedAndANewRouteIsFound(t *testing.T) {
	inNetwork(t, func(n *network) {
		n.route(quick, slow)
		a, b := n.pinned(wire.SNAPPPlain, 2)
		n.route(quick)
		n.locked(func() { n.routers[west].ReroutePinned = true })
		n.flows(a, b, 2*probeInterval, 0, quick)
		n.heard(Rerouted, Merged)
		n.locked(func() { n.routers[west].ReroutePinned = false })
		n.route(quick, slowest)
		pass(scoutInterval - time.Second)
		n.flows(a, b, time.Second, 0, quick)
		n.heard(Pinned)
		n.through(a, slowest)
	})
}

func TestOfTwoPathsThatBecomeOneTheOneThatWorksIsKept(t *testing.T) {
	inNetwork(t, func(n *network) {
		n.route(quick, slow)
		a, _ := n.pinned(wire.SNAPPPlain, 2)
		n.route(quick)
		n.setBroken(slow, true)
		n.setBroken(quick, true)
		pass(2 * failover)
		p := a.find(bob)
		inUse := p.active.Load()
		p.update(func() { // the other path is the first to be set up again, and takes the same route
			other := p.paths[1-slices.Index(p.paths, inUse)]
			p.record(other, &trial{way: *inUse.current(), isSetup: true})
		})
		if paths := a.Paths(bob); len(paths) != 1 || !paths[0].Up || !paths[0].InUse {
			n.Errorf("the paths are %+v", paths)
		}
	})
}

func TestSignedAnswersFitTheSmallestMTU(t *testing.T) {
	inNetwork(t, func(n *network) {
		c := Config{Variant: wire.SNAPPAccountable, MTU: 576}
		n.send(n.listen(alice, c), n.listen(bob, c), bob, "hello")
	})
}

func TestAnAccountableHostSignsOnlyAFewSmallDatagrams(t *testing.T) {
	for name, c := range map[string]struct{ mtu, size, signed int }{
		"small": {0, 100, signedDatagrams}, "large": {0, 1000, 0}, "no room for a long path": {700, 100, 0},
	} {
		t.Run(name, func(t *testing.T) {
			inNetwork(t, func(n *network) {
				a, b := n.listen(alice, Config{Variant: wire.SNAPPAccountable, MTU: c.mtu}), n.listen(bob, Config{})
				signed := 0
				for i := range signedDatagrams + 2 {
					text := strings.Repeat(string(rune('a'+i)), c.size)
					if n.write(a, bob, text); n.arrivalOf(text).Type == wire.SNAPPAccountableSetup {
						signed++
					}
				}
				if pass(probeInterval); signed != c.signed || b.Counters().Received != signedDatagrams+2 {
					n.Errorf("%d were signed, want %d; bob has %+v", signed, c.signed, b.Counters())
				}
			})
		})
	}
}

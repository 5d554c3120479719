package save

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/waymark-net/waymark/internal/incoming"
	"github.com/waymark-net/waymark/internal/proptest"
)

// randomNetwork returns a connected one, with loops and parallel links. About one router in so many has no SAVE, or none for 0.
func randomNetwork(t *rapid.T, random proptest.Source, legacyOneIn int) *network {
	names, links := []string{"R0"}, ""
	for i := range 2 + random.IntN(5) {
		name := fmt.Sprint("R", i+1)
		if legacyOneIn > 0 && random.IntN(legacyOneIn) == 0 {
			name = "l" + name
		}
		links, names = links+" "+names[random.IntN(len(names))]+"-"+name, append(names, name)
	}
	for range random.IntN(len(names) + 1) {
		order := random.Perm(len(names))
		links += " " + names[order[0]] + "-" + names[order[1]]
	}
	t.Log(links)
	return newNetwork(t, links)
}

// stir delivers up to so many datagrams in any order, and some of them twice.
func (n *network) stir(random proptest.Source, most int) {
	for range most {
		for _, r := range n.speakers() {
			if random.IntN(2) == 0 {
				n.advance(r)
			}
		}
		if len(n.flying) == 0 {
			continue
		}
		i := random.IntN(len(n.flying))
		if random.IntN(8) == 0 {
			n.flying = append(n.flying, n.flying[i])
		}
		n.deliver(i)
		n.skip(time.Duration(random.IntN(2)) * time.Millisecond)
	}
}

// settleAnyhow is settle, in any order.
func (n *network) settleAnyhow(random proptest.Source) {
	for n.stir(random, 10); len(n.flying) > 0; {
		n.stir(random, 10)
	}
	n.settle()
	for _, r := range n.speakers() {
		checkForest(n.t, r.Speaker)
	}
}

// reroute gives all routers new routes to one, with no loop. They change one at a time, while updates are on their way.
func (n *network) reroute(random proptest.Source, to *router) {
	nearer, ports := []*router{to}, map[*router][]Port{}
	for len(nearer) < len(n.routers) {
		r := n.routers[random.IntN(len(n.routers))]
		if slices.Contains(nearer, r) {
			continue
		}
		for _, port := range random.Perm(len(r.ends)) {
			if slices.Contains(nearer, r.ends[port].router) && (len(ports[r]) == 0 || !r.isLegacy() && random.IntN(3) == 0) {
				ports[r] = append(ports[r], Port(port))
			}
		}
		if slices.Sort(ports[r]); len(ports[r]) > 0 {
			nearer = append(nearer, r)
		}
	}
	for _, i := range random.Perm(len(n.routers)) {
		r := n.routers[i]
		r.setRoute(to.home, ports[r]...)
		n.configure(r)
		n.stir(random, random.IntN(4))
		if !r.isLegacy() {
			n.advance(r)
			checkForest(n.t, r.Speaker)
		}
	}
}

// truth follows packets for some addresses from each speaker, until they end or come round a loop. It returns the table that each needs.
func (n *network) truth(addresses []netip.Addr) map[*router]map[incoming.Entry]bool {
	tables := map[*router]map[incoming.Entry]bool{}
	for _, r := range n.routers {
		tables[r] = map[incoming.Entry]bool{}
	}
	var follow func(path []*router, to netip.Addr)
	follow = func(path []*router, to netip.Addr) {
		at := path[len(path)-1]
		for _, hop := range at.hopsTo(to) {
			if next := at.ends[hop.Port]; !slices.Contains(path, next.router) {
				tables[next.router][incoming.EntryOf(path[0].hub, next.port)] = true
				follow(append(path, next.router), to)
			}
		}
	}
	for _, source := range n.speakers() {
		for _, to := range addresses {
			follow([]*router{source}, to)
		}
	}
	return tables
}

// expectTruth fails if a table lacks an entry that packets need, and if it is to be exact, also if it has another.
func (n *network) expectTruth(addresses []netip.Addr, exact bool) {
	n.t.Helper()
	truth := n.truth(addresses)
	for _, r := range n.speakers() {
		got, want := r.Table(), slices.Sorted(maps.Keys(truth[r]))
		if slices.ContainsFunc(want, func(e incoming.Entry) bool { return !slices.Contains(got, e) }) || exact && len(got) != len(want) {
			n.t.Fatalf("the table of %s is %x, want %x", r.name, got, want)
		}
	}
}

// twoHomes returns an address at each of the first two routers.
func (n *network) twoHomes() []netip.Addr {
	return []netip.Addr{n.routers[0].home.Addr(), n.routers[1].home.Addr()}
}

func TestTriggeredUpdatesLetAllValidPacketsInWhateverTheirOrder(t *testing.T) {
	proptest.Check(t, func(t *rapid.T) {
		random := proptest.DrawSource(t)
		n := randomNetwork(t, random, 0)
		for range 3 {
			for range 1 + random.IntN(3) {
				n.reroute(random, n.routers[random.IntN(2)])
			}
			n.settleAnyhow(random)
			n.expectTruth(n.twoHomes(), false)
		}
		n.wait(Lifetime(interval) + interval/8)
		n.expectTruth(n.twoHomes(), true)
	})
}

func TestTablesConvergeAfterLossesAndRestarts(t *testing.T) {
	proptest.Check(t, func(t *rapid.T) {
		random := proptest.DrawSource(t)
		n := randomNetwork(t, random, 4)
		n.lose = func(flight) bool { return random.IntN(4) == 0 }
		for range 4 {
			n.reroute(random, n.routers[random.IntN(2)])
			switch r := n.speakers()[random.IntN(len(n.speakers()))]; random.IntN(4) {
			case 0:
				n.boot(r)
			case 1:
				random.Shuffle(len(r.setup.Peers), func(i, j int) { r.setup.Peers[i], r.setup.Peers[j] = r.setup.Peers[j], r.setup.Peers[i] })
				r.Configure(n.now, Setup{slices.Clone(r.setup.Peers[len(r.setup.Peers)/2:]), r.setup.Sources, r.setup.Routes})
				n.advance(r)
				checkForest(t, r.Speaker)
				n.configure(r)
			}
		}
		n.settleAnyhow(random)
		n.lose = nil
		n.wait(2 * interval)
		n.expectTruth(n.twoHomes(), false)
		n.wait(Lifetime(interval))
		n.expectTruth(n.twoHomes(), true)
	})
}

// Each router has any of some nested prefixes, by any ports. So updates are split, and packets go round loops.
func TestNestedRoutesLetAllValidPacketsIn(t *testing.T) {
	var nested []netip.Prefix
	for _, p := range []string{"0.0.0.0/0", "192.0.2.0/24", "192.0.2.0/25", "192.0.2.128/25", "192.0.2.64/26", "192.0.2.65/32"} {
		nested = append(nested, prefix(p))
	}
	var addresses []netip.Addr
	for _, a := range []string{"8.8.8.8", "192.0.2.1", "192.0.2.65", "192.0.2.66", "192.0.2.200"} {
		addresses = append(addresses, netip.MustParseAddr(a))
	}
	proptest.Check(t, func(t *rapid.T) {
		random := proptest.DrawSource(t)
		n := randomNetwork(t, random, 0)
		for range 3 {
			for range 2 * len(n.routers) {
				r, to := n.routers[random.IntN(len(n.routers))], nested[random.IntN(len(nested))]
				r.setRoute(to, []Port{Port(random.IntN(len(r.ends))), Port(random.IntN(len(r.ends)))}[:random.IntN(3)]...)
				if random.IntN(4) == 0 {
					r.setup.Routes = r.setup.Routes[1:]
				}
				n.configure(r)
				n.stir(random, random.IntN(4))
			}
			n.settleAnyhow(random)
			n.expectTruth(addresses, false)
		}
		n.wait(Lifetime(interval) + interval/8)
		n.expectTruth(addresses, false)
	})
}

func TestTreeIsTheSameWhateverTheOrderOfItsUpdates(t *testing.T) {
	proptest.Check(t, func(t *rapid.T) {
		random := proptest.DrawSource(t)
		n := newNetwork(t, "A-B A-C")
		a, pens, spaces := n.at("A"), []*pen{n.pen("B", "A"), n.pen("C", "A")}, hosts(0, 3+random.IntN(20))
		var updates [][]byte
		for range 30 { // of any vectors, with loops and all
			var vector []space
			for range 1 + random.IntN(4) {
				vector = append(vector, spaces[random.IntN(len(spaces))])
			}
			updates = append(updates, n.update(a.home, vector...))
			n.skip(time.Duration(random.IntN(8)/7) * time.Millisecond)
		}
		var first []Node
		for round := range 2 {
			a.Speaker = New(a.config, n.now)
			n.configure(a)
			for _, i := range random.Perm(len(updates)) {
				if a.Receive(n.now, Port(i%2), pens[i%2].seal(updates[i])); random.IntN(3) == 0 {
					n.advance(a)
				}
			}
			n.advance(a)
			if checkForest(t, a.Speaker); round == 0 {
				first = a.Tree(a.home)
			} else if got := a.Tree(a.home); !slices.Equal(got, first) || a.Counters().Updates != uint64(len(updates)) {
				t.Fatalf("in another order the tree is\n%v, not\n%v", got, first)
			}
		}
	})
}

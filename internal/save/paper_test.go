package save

import (
	"fmt"
	"slices"
	"testing"
)

// Figure 1: A has a more specific route, to r, within the destination of B's update.
func TestUpdateIsSplitOverMoreSpecificRoutes(t *testing.T) {
	n := newNetwork(t, "B-A A-R A-r")
	whole, part := prefix("131.179.0.0/16"), prefix("131.179.1.0/24")
	n.route(whole, "A R")
	n.route(part, "A r")
	n.settle()
	n.log = nil
	n.route(whole, "B A")
	n.settle()
	n.expectSent("B", "A", "131.179.0.0/16:<B>")
	n.expectSent("A", "R", "131.179.0.0/16:<B,[A]>")
	n.expectSent("A", "r", "131.179.1.0/24:<B,[A]>")
	n.expectTable("R", "A<A B<A")
	n.expectTable("r", "A<A B<A")

	// The shorter route is not used once the longer ones leave it no address (Appendix I.C, line 11).
	n.route(prefix("131.179.0.0/17"), "A r")
	n.route(prefix("131.179.128.0/17"), "A r")
	n.wait(Lifetime(interval) + interval/8)
	n.expectTable("R", "")
	n.expectTable("r", "A<A B<A")
}

// Appendix I.C, line 13.
func TestUpdateFollowsTheLongestRouteThatCoversIt(t *testing.T) {
	n := newNetwork(t, "B-A A-R A-r")
	part := prefix("131.179.1.0/24")
	n.route(prefix("0.0.0.0/0"), "A R")
	n.route(prefix("131.179.0.0/16"), "A r")
	n.route(part, "B A")
	n.settle()
	n.expectTree("r", part, "A .B")
	n.expectTable("R", "A<A")

	n.at("A").setup.Routes = n.at("A").setup.Routes[:1]
	n.configure(n.at("A"))
	n.settle()
	n.expectTree("R", part, "A .B")
}

// figure2 returns the network of that figure, in which A's interface 1 leads to B and its interface 2 to C.
func figure2(t *testing.T) *network {
	n := newNetwork(t, "A-B A-C B-D C-D D-E E-F")
	n.route(n.at("A").home, "F E D B A")
	n.route(n.at("A").home, "C A")
	n.settle()
	n.expectTree("A", n.at("A").home, "B .D ..E ...F C") // Figure 3(a)
	n.expectTable("A", "B<B C<C D<B E<B F<B")            // Figure 2(b)
	n.wait(interval / 4)
	n.log = nil
	return n
}

func TestFailureOfLinkBDMovesEAndFWithD(t *testing.T) {
	n := figure2(t)
	n.route(n.at("A").home, "D C")
	n.settle()
	n.expectTree("A", n.at("A").home, "B C .D ..E ...F") // Figure 3(b)
	n.expectTable("A", "B<B C<C D<C E<C F<C")
	n.expectTable("C", "D<D E<D F<D")
	n.expectSent("E", "D", "")
	n.expectSent("F", "E", "")
}

func TestTheUpdateOfDAloneMovesItsSubtree(t *testing.T) {
	n := figure2(t)
	n.pen("C", "A").tell(n.update(n.at("A").home, n.at("D").hub, n.at("C").hub))
	n.expectTree("A", n.at("A").home, "B C .D ..E ...F")
	n.expectTable("A", "B<B C<C D<C E<C F<C")
}

func TestExplainGivesThePathToTheRoot(t *testing.T) {
	n := figure2(t)
	a := n.at("A")
	n.route(prefix("192.0.2.0/24"), "E D C A")
	n.route(prefix("198.51.100.0/24"), "E D C A")
	n.settle()
	var got []string
	for _, r := range a.Explain(n.at("E").home.Addr().Next()) {
		path := ""
		for _, node := range r.Path {
			path += n.nameOf(node.Space.Prefix())
		}
		got = append(got, fmt.Sprint(path, " by ", r.Path[0].Peer, " to ", r.Destination, " of ", r.Destinations))
	}
	if want := []string{"EDB by B to 10.1.0.0/16 of 1", "EDC by C to 192.0.2.0/24 of 2"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if reasons := a.Explain(a.home.Addr()); len(reasons) > 0 {
		t.Errorf("its own address has the reasons %v", reasons)
	}
}

package gateway

import (
	"net"
	"net/netip"
	"testing"

	"github.com/waymark-net/waymark/host/snapp"
	"github.com/waymark-net/waymark/internal/hostconfig"
	"github.com/waymark-net/waymark/internal/returns"
	"github.com/waymark-net/waymark/wire"
)

func TestWhomASNAPPPeerIsHeardFromAndWrittenTo(t *testing.T) {
	inner := netip.MustParseAddr("100.64.0.2")
	known, other := snapp.Addr{IP: netip.MustParseAddr("192.0.2.1")}, snapp.Addr{IP: netip.MustParseAddr("192.0.2.2")}
	first, second := snapp.Addr{Session: snapp.Session{1}}, snapp.Addr{Session: snapp.Session{2}}
	n := snappNetwork{sessions: new(returns.Table[netip.Addr, net.Addr])}
	named, anonymous := n.contact(t.Context(), hostconfig.Peer{Address: known.IP}), n.contact(t.Context(), hostconfig.Peer{})
	for i, step := range []struct {
		peer contact
		from snapp.Addr
		want standing
		to   net.Addr
	}{
		{named, known, entitled, known},
		{named, other, stranger, known},
		{named, first, stranger, known},
		{anonymous, known, stranger, nil},
		{anonymous, first, entitled, first},
		{anonymous, second, entitled, second},
	} {
		if got, to := step.peer.judge(step.from, inner, false), step.peer.addr(inner); got != step.want || to != step.to {
			t.Errorf("step %d: the standing is %d, and packets go to %v", i, got, to)
		}
	}
}

func TestAnAnonymousGatewayCarriesNoOptions(t *testing.T) {
	inner := netip.MustParsePrefix("100.64.0.1/32")
	g := &Gateway{config: &hostconfig.Gateway{Addresses: []netip.Prefix{inner}}}
	bare := make(wire.IPv4, 40)
	new(wire.IPv4Header{Src: inner.Addr(), Dst: inner.Addr()}).Put(bare)
	optioned := append(wire.IPv4{bare[0] + 3}, bare[1:]...)
	for _, g.anonymous = range []bool{false, true} {
		if g.mayReveal(bare, inner.Addr()) || g.mayReveal(optioned, inner.Addr()) != g.anonymous || g.mayReveal(nil, netip.Addr{}) != g.anonymous {
			t.Errorf("a packet was misjudged where anonymous is %t", g.anonymous)
		}
	}
}

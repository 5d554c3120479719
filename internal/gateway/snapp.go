package gateway

import (
	"context"
	"log/slog"
	"net"
	"net/netip"

	"google.golang.org/protobuf/types/known/durationpb"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/host/snapp"
	"github.com/waymark-net/waymark/internal/hostconfig"
	"github.com/waymark-net/waymark/internal/returns"
	"github.com/waymark-net/waymark/wire"
)

type snappNetwork struct {
	*snapp.Conn
	variant wire.SNAPPVariant
	// sessions has the anonymous sender that last used each inner address.
	sessions *returns.Table[netip.Addr, net.Addr]
}

func joinSNAPP(f *hostconfig.File, log *slog.Logger) (network, error) {
	c := f.SNAPP
	conn, err := snapp.Listen(snapp.Config{
		Address: c.Address, Variant: c.Variant, Credential: snapp.Credential{Certificate: c.Certificate, Key: c.Key}, Paths: c.Paths, MTU: f.MTU, Log: log,
	})
	return snappNetwork{conn, c.Variant, new(returns.Table[netip.Addr, net.Addr])}, err
}

func (n snappNetwork) findPaths(ctx context.Context, name string) (messages []*apiv1.HostPath, err error) {
	ip, err := hostconfig.ParseUnicast(name)
	if err != nil {
		return nil, err
	}
	paths, err := n.Lookup(ctx, snapp.Addr{IP: ip})
	for _, p := range paths {
		messages = append(messages, snappPath(p))
	}
	return messages, err
}

func (n snappNetwork) ping(ctx context.Context, name string, size int) (*apiv1.HostPath, error) {
	ip, err := hostconfig.ParseUnicast(name)
	if err != nil {
		return nil, err
	}
	p, err := n.Ping(ctx, snapp.Addr{IP: ip}, size)
	return snappPath(p), err
}

func snappPath(p snapp.Path) *apiv1.HostPath {
	m := &apiv1.HostPath{Embedding: new(apiv1.Embedding), Up: p.Up, InUse: p.InUse, RoundTrip: durationpb.New(p.RTT), Mtu: uint32(p.MTU)}
	for _, s := range p.Segments {
		m.Embedding.Segments = append(m.Embedding.Segments, uint32(s))
	}
	return m
}

func (n snappNetwork) arrivals() []any {
	c := n.Counters()
	return []any{"received", c.Received, "overflowed", c.Overflowed, "refused", c.Refused}
}

// A snappContact is heard from its address. One that has none is any anonymous sender.
type snappContact struct {
	snappNetwork
	peer snapp.Addr
}

func (n snappNetwork) contact(_ context.Context, p hostconfig.Peer) contact {
	return &snappContact{n, snapp.Addr{IP: p.Address}}
}

func (c *snappContact) addr(dst netip.Addr) net.Addr {
	if c.peer.IP.IsValid() {
		return c.peer
	}
	return c.sessions.Find(dst)
}

func (c *snappContact) mtu(addr net.Addr) int {
	to, _ := addr.(snapp.Addr)
	if c.variant == wire.SNAPPAccountable && !to.IsAnonymous() && len(c.Paths(to)) == 0 {
		return 0
	}
	return c.MTU(to)
}

func (c *snappContact) judge(addr net.Addr, src netip.Addr, _ bool) standing {
	from, _ := addr.(snapp.Addr)
	if from.IsAnonymous() && !c.peer.IP.IsValid() {
		c.sessions.Note(src, from, true)
	}
	return standingIf(from.IP == c.peer.IP)
}

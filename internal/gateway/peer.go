package gateway

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/waymark-net/waymark/internal/hostconfig"
)

// maxWaiting is how many packets of a peer can wait for a look-up.
const maxWaiting = 64

// A peer handles its packets at once while it has a path. Otherwise they wait in its own goroutine, so that a
// look-up holds up nobody else.
type peer struct {
	*Gateway
	prefixes []netip.Prefix
	contact  contact
	waiting  chan func()
	backlog  atomic.Int32
	mtu      atomic.Int32 // of its routes
}

func (g *Gateway) startPeer(ctx context.Context, c hostconfig.Peer) *peer {
	p := &peer{Gateway: g, prefixes: c.Prefixes, contact: g.conn.contact(ctx, c), waiting: make(chan func(), maxWaiting)}
	g.running.Go(func() {
		for {
			select {
			case work := <-p.waiting:
				work()
				p.backlog.Add(-1)
			case <-ctx.Done():
				return
			}
		}
	})
	return p
}

func (p *peer) later(packet []byte, work func([]byte)) {
	packet = bytes.Clone(packet)
	p.backlog.Add(1)
	select {
	case p.waiting <- func() { work(packet) }:
	default:
		p.backlog.Add(-1)
		p.drop("lookup_queue_full", "peer", p.prefixes)
	}
}

func (p *peer) send(packet []byte, dst netip.Addr) {
	switch to := p.contact.addr(dst); {
	case to == nil:
		p.drop("no_path", "error", "no anonymous sender has used that address lately", "to", dst)
	case p.backlog.Load() == 0 && p.contact.mtu(to) > 0:
		p.write(packet, to)
	default:
		p.later(packet, func(packet []byte) { p.write(packet, to) })
	}
}

// write also tells Linux the path's MTU, so that it sizes segments, fragments and ICMP errors to fit. A packet that
// is larger meanwhile goes in pieces.
func (p *peer) write(packet []byte, to net.Addr) {
	if _, err := p.conn.WriteTo(packet, to); err != nil {
		p.drop("no_path", "error", err)
		return
	}
	if mtu := int32(p.contact.mtu(to)); mtu > 0 && p.mtu.Swap(mtu) != mtu {
		for _, prefix := range p.prefixes {
			if err := p.device.SetMTU(prefix, int(mtu)); err != nil {
				p.log.Warn("cannot set the MTU of a route", "prefix", prefix, "error", err)
			}
		}
	}
}

// receive takes a packet whose source is one of the peer's addresses, if it is from the peer.
func (p *peer) receive(packet []byte, src netip.Addr, from net.Addr, patient bool) {
	switch standing := p.contact.judge(from, src, patient); {
	case standing == stranger:
		p.drop("wrong_source", "from", src, "sender", from)
	case standing == unknown && patient:
		p.drop("peer_not_found", "peer", p.contact.addr(src))
	case standing == unknown:
		p.later(packet, func(packet []byte) { p.receive(packet, src, from, true) })
	default:
		if _, err := p.device.Write(packet); err != nil {
			p.drop("device", "error", err)
		}
	}
}

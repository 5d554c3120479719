package gateway

import (
	"bytes"
	"context"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/waymark-net/waymark/host"
	"github.com/waymark-net/waymark/internal/hostconfig"
	"github.com/waymark-net/waymark/realm"
)

const (
	// maxWaiting is how many packets of a peer can wait for a look-up.
	maxWaiting = 64
	// recheck is how long it is trusted that a peer's name leads to a realm.
	recheck = time.Second
)

// A peer handles its packets at once while it has a path. Otherwise they wait in its own goroutine, so that a
// look-up holds up nobody else.
type peer struct {
	*Gateway
	prefixes []netip.Prefix
	addr     host.Addr
	waiting  chan func()
	backlog  atomic.Int32
	mtu      atomic.Int32 // of its routes

	lastRealm realm.Name // these are the inbound goroutine's
	lastCheck time.Time
	lookUp    func() // at most once a second
}

func (g *Gateway) startPeer(ctx context.Context, c hostconfig.Peer) *peer {
	p := &peer{Gateway: g, prefixes: c.Prefixes, addr: host.Addr{Name: string(c.Name), Realm: c.Realm}, waiting: make(chan func(), maxWaiting)}
	seldom := rate.Sometimes{Interval: recheck}
	p.lookUp = func() { seldom.Do(func() { _, _ = g.conn.Lookup(ctx, p.addr) }) } // the connection logs a failure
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
		p.drop("lookup_queue_full", "peer", p.addr)
	}
}

func (p *peer) send(packet []byte) {
	if p.backlog.Load() == 0 && p.conn.MTU(p.addr) > 0 {
		p.write(packet)
	} else {
		p.later(packet, p.write)
	}
}

// write also tells Linux the path's MTU, so that it sizes segments, fragments and ICMP errors to fit. A packet that
// is larger meanwhile goes in pieces.
func (p *peer) write(packet []byte) {
	if _, err := p.conn.WriteTo(packet, p.addr); err != nil {
		p.drop("no_path", "error", err)
		return
	}
	if mtu := int32(p.conn.MTU(p.addr)); mtu > 0 && p.mtu.Swap(mtu) != mtu {
		for _, prefix := range p.prefixes {
			if err := p.device.SetMTU(prefix, int(mtu)); err != nil {
				p.log.Warn("cannot set the MTU of a route", "prefix", prefix, "error", err)
			}
		}
	}
}

// receive takes a packet whose source is one of the peer's addresses, if it is from the peer's realm.
func (p *peer) receive(packet []byte, from realm.Name) {
	switch {
	case p.addr.Realm != (realm.Name{}):
		p.deliver(packet, from, from == p.addr.Realm)
	case from == p.lastRealm && time.Since(p.lastCheck) < recheck:
		p.deliver(packet, from, true)
	case p.leadsTo(from):
		p.lastRealm, p.lastCheck = from, time.Now()
		p.deliver(packet, from, true)
	case len(p.conn.Paths(p.addr)) > 0:
		p.deliver(packet, from, false)
	default:
		p.later(packet, func(packet []byte) {
			if len(p.conn.Paths(p.addr)) == 0 {
				p.lookUp()
			}
			if len(p.conn.Paths(p.addr)) == 0 {
				p.drop("peer_not_found", "peer", p.addr)
			} else {
				p.deliver(packet, from, p.leadsTo(from))
			}
		})
	}
}

func (p *peer) leadsTo(name realm.Name) bool {
	return slices.ContainsFunc(p.conn.Paths(p.addr), func(path host.Path) bool { return path.Hops.Last().Realm == name })
}

func (p *peer) deliver(packet []byte, from realm.Name, entitled bool) {
	if !entitled {
		src, _ := addresses(packet)
		p.drop("wrong_source", "from", src, "realm", from)
	} else if _, err := p.device.Write(packet); err != nil {
		p.drop("device", "error", err)
	}
}

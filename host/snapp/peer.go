package snapp

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/waymark-net/waymark/internal/frame"
	"github.com/waymark-net/waymark/internal/hostconfig"
	"github.com/waymark-net/waymark/internal/repeat"
	"github.com/waymark-net/waymark/internal/returns"
	"github.com/waymark-net/waymark/wire"
)

const (
	// idleLimit is how long paths are kept without traffic.
	idleLimit = returns.Lifetime
	// signedDatagrams is how many of an accountable host's may go to a peer in SETUP packets.
	signedDatagrams = 4
)

// A peer is an address that is written to.
type peer struct {
	conn    *Conn
	addr    Addr
	flow    *Flow
	session Session
	ctx     context.Context

	born   time.Time
	used   atomic.Int64         // when it last had traffic, as time since born
	active atomic.Pointer[path] // never nil
	signed atomic.Int32

	scouting  chan struct{} // holds a token during a search for paths
	reporting sync.Mutex    // keeps changes in order, and is taken before mu

	mu        sync.Mutex
	paths     []*path
	lastID    PathID
	preferred PathID
	changes   []Change // that have yet to be reported
	updated   chan struct{}
}

func (c *Conn) find(to Addr) *peer {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.peers[to.IP.Unmap()]
}

func (c *Conn) findSession(s Session) *peer {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.sessions[s]
}

// dial returns the peer of an address, which it starts if need be.
func (c *Conn) dial(to Addr) (*peer, error) {
	ip := to.IP.Unmap()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.box.Context.Err() != nil {
		return nil, net.ErrClosed
	}
	if p := c.peers[ip]; p != nil {
		p.touch()
		return p, nil
	}
	switch err := hostconfig.CheckUnicast(ip); {
	case to.IsAnonymous():
		return nil, errors.New("an anonymous sender can only be replied to")
	case err != nil:
		return nil, err
	case len(c.peers) == MaxPeers:
		return nil, fmt.Errorf("%d peers are in use, which is the limit", MaxPeers)
	}
	flow, err := NewFlow(FlowConfig{Src: c.config.Address, Dst: ip, Variant: c.config.Variant, Credential: c.config.Credential})
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(c.box.Context)
	p := &peer{conn: c, addr: Addr{IP: ip}, flow: flow, ctx: ctx, born: time.Now(), scouting: make(chan struct{}, 1), updated: make(chan struct{})}
	if c.peers[ip] = p; flow.variant == wire.SNAPPAnonymous {
		rand.Read(p.session[:])
		c.sessions[p.session] = p
	}
	p.mu.Lock() // its probes wait for this
	defer p.mu.Unlock()
	p.active.Store(p.startPath(&way{label: newLabel()}))
	c.box.Go(func() {
		defer cancel()
		p.run()
	})
	return p, nil
}

func (p *peer) age() time.Duration  { return time.Since(p.born) }
func (p *peer) touch()              { p.used.Store(int64(p.age())) }
func (p *peer) idle() time.Duration { return p.age() - time.Duration(p.used.Load()) }

// run looks for more paths now and then, while there is traffic, until the peer is idle for long.
func (p *peer) run() {
	p.settle(nil, p.anyTried)
	p.mu.Unlock()
	for {
		if p.idle() < scoutInterval {
			p.scout(p.ctx)
		}
		if !repeat.Pause(p.ctx, scoutInterval) || p.retire() {
			return
		}
	}
}

func (p *peer) retire() bool {
	c := p.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if p.idle() < idleLimit {
		return false
	}
	delete(c.peers, p.addr.IP)
	delete(c.sessions, p.session)
	return true
}

func (p *peer) write(b []byte, deadline <-chan struct{}) error {
	route := p.active.Load()
	w := route.current()
	if w.pin == nil {
		if p.flow.variant != wire.SNAPPAccountable || p.maySign(b) {
			return p.conn.send(p.bySetup(w), frame.Datagram, b)
		}
		var err error
		if route, err = p.await(deadline); err != nil {
			return err
		}
		w = route.current()
	}
	by := p.byUse(w, 0)
	if until := route.cachedUntil.Load(); until > 0 && until > int64(p.age()) {
		by.build = p.flow.AppendFlowOnly
	}
	return p.conn.send(by, frame.Datagram, b)
}

// maySign reports whether a datagram can be one of the few that an accountable host sends before it has a path.
func (p *peer) maySign(b []byte) bool {
	return len(b) <= p.conn.spare(wire.SNAPPAccountableSetup, allowFor(0)) && p.signed.Load() < signedDatagrams && p.signed.Add(1) <= signedDatagrams
}

func (p *peer) bySetup(w *way) carrier {
	return carrier{w.label, p.session, p.conn.room(p.flow.variant.Setup(), allowFor(w.routers())), p.flow.AppendSetup}
}

func (p *peer) byUse(w *way, flags wire.SNAPPFlags) carrier {
	return carrier{w.label, p.session, p.conn.room(p.flow.variant.Use(), allowFor(w.routers())),
		func(b []byte, protocol wire.IPProtocol, payload []byte) ([]byte, error) {
			return w.pin.append(b, flags, protocol, payload)
		}}
}

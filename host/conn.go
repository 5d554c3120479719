package host

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/waymark-net/waymark/host/internal/resolver"
	"github.com/waymark-net/waymark/internal/endpoint"
	"github.com/waymark-net/waymark/internal/hostconfig"
	"github.com/waymark-net/waymark/realm"
)

// Limits of a [Conn].
const (
	// MaxDatagram is the limit on a datagram. One that is larger than [Conn.MTU] goes in pieces, and is lost if any is.
	MaxDatagram = 65000
	// MaxDestinations is how many names can be in use. One is forgotten after two minutes without traffic.
	MaxDestinations = hostconfig.MaxPeers
	// queueLen is how many datagrams can wait to be read. More are dropped.
	queueLen = 1024
)

// Why there is no path.
var (
	ErrNoSuchName = resolver.ErrNoSuchName // no path server knows the name
	ErrRefused    = resolver.ErrRefused    // a realm does not consent; the error has its reason
	ErrNoPath     = errors.New("no path works")
)

// An Addr is a peer. A Name is looked up. A Realm alone is one that has sent something lately, and is reached by its
// return path. With both, the name must lead to that realm, and the return path will do while it does not.
type Addr struct {
	Name  string
	Realm realm.Name
}

// Network implements [net.Addr].
func (Addr) Network() string { return "icing" }

// String returns the name, or else the realm.
func (a Addr) String() string {
	if a.Name != "" {
		return a.Name
	}
	return a.Realm.String()
}

// A Conn sends and receives datagrams over ICING. They may be lost or reordered, and are not encrypted. But each that
// is read is from the realm that it claims, has come along a path that all its realms consented to, and is no replay.
// It is safe for concurrent use.
type Conn struct {
	endpoint *endpoint.Endpoint
	resolver *resolver.Resolver
	log      *slog.Logger

	ctx     context.Context // ends with Close
	cancel  context.CancelFunc
	running sync.WaitGroup

	arrived                     chan datagram
	readDeadline, writeDeadline deadline
	counters                    struct{ received, overflowed, replayed, refused atomic.Uint64 }

	mu           sync.Mutex
	destinations map[Addr]*destination
	dialed       map[realm.Name]*destination // by where their paths in use end
	returns      returnPaths
}

var _ net.PacketConn = (*Conn)(nil)

type datagram struct {
	from realm.Name
	data []byte
}

func newConn(log *slog.Logger) *Conn {
	c := &Conn{log: log, arrived: make(chan datagram, queueLen), destinations: map[Addr]*destination{}, dialed: map[realm.Name]*destination{}, returns: returnPaths{}}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

// Close implements [net.PacketConn].
func (c *Conn) Close() error {
	c.mu.Lock()
	closed := c.ctx.Err() != nil
	c.cancel()
	c.mu.Unlock()
	if closed {
		return c.failure("close", nil, net.ErrClosed)
	}
	c.running.Wait()
	return c.endpoint.Close()
}

// LocalAddr implements [net.PacketConn].
func (c *Conn) LocalAddr() net.Addr { return Addr{Realm: c.endpoint.Name()} }

func (c *Conn) failure(op string, peer net.Addr, err error) error {
	return &net.OpError{Op: op, Net: Addr{}.Network(), Addr: peer, Err: err}
}

// ReadFrom implements [net.PacketConn]. The address is an [Addr] with the sender's realm. What does not fit in b is lost.
func (c *Conn) ReadFrom(b []byte) (int, net.Addr, error) {
	passed := c.readDeadline.passed()
	err := c.interruption(passed)
	if err == nil {
		select {
		case d := <-c.arrived:
			return copy(b, d.data), Addr{Realm: d.from}, nil
		case <-passed:
		case <-c.endpoint.Done():
		}
		err = cmp.Or(c.interruption(passed), c.linkFailure())
	}
	return 0, nil, c.failure("read", nil, err)
}

func (c *Conn) interruption(deadline <-chan struct{}) error {
	select {
	case <-c.ctx.Done():
		return net.ErrClosed
	case <-deadline:
		return os.ErrDeadlineExceeded
	default:
		return nil
	}
}

func (c *Conn) linkFailure() error {
	select {
	case <-c.endpoint.Done():
		return c.endpoint.Err()
	default:
		return nil
	}
}

// WriteTo implements [net.PacketConn]. The address must be an [Addr]. The first write to a name waits until a path
// to it has been found and has answered.
func (c *Conn) WriteTo(b []byte, addr net.Addr) (int, error) {
	to, ok := addr.(Addr)
	if p, isPointer := addr.(*Addr); isPointer && p != nil {
		to, ok = *p, true
	}
	passed := c.writeDeadline.passed()
	var sender *endpoint.Sender
	err := c.interruption(passed)
	switch {
	case err != nil:
	case !ok:
		err = fmt.Errorf("the address is a %T, and not a host.Addr", addr)
	case len(b) > MaxDatagram:
		err = fmt.Errorf("a datagram of %d bytes is over the limit of %d", len(b), MaxDatagram)
	default:
		if sender, err = c.senderTo(to, passed); err == nil {
			err = c.endpoint.Send(sender, b)
		}
	}
	if err != nil {
		return 0, c.failure("write", addr, err)
	}
	return len(b), nil
}

func (c *Conn) senderTo(to Addr, deadline <-chan struct{}) (*endpoint.Sender, error) {
	var d *destination
	if to.Name != "" {
		var err error
		if d, err = c.dial(to); err != nil {
			return nil, err
		}
	}
	if s := c.readySender(to, d); s != nil {
		return s, nil
	}
	if d == nil {
		return nil, fmt.Errorf("%w: that realm has sent no return path lately, so write to its name", ErrNoPath)
	}
	r, err := d.await(deadline)
	if err != nil {
		return nil, cmp.Or(c.interruption(deadline), err)
	}
	return r.current().Sender, nil
}

// readySender prefers a path of the host's own that works, then a return path, and then one that has worked.
func (c *Conn) readySender(to Addr, d *destination) *endpoint.Sender {
	c.mu.Lock()
	defer c.mu.Unlock()
	if to.Name == "" {
		d = c.dialed[to.Realm]
	}
	var r *route
	if d != nil {
		if r = d.active.Load(); r != nil && to.Name == "" && r.end() != to.Realm {
			r = nil
		}
	}
	if back := c.returns.find(to.Realm); back != nil && (r == nil || !r.up.Load()) {
		return back
	}
	if r == nil {
		return nil
	}
	d.touch()
	return r.current().Sender
}

// MTU returns the size of the largest datagram that goes to a peer in one packet, or zero if a write would have
// to look for a path first.
func (c *Conn) MTU(to Addr) int {
	s := c.readySender(to, c.find(to))
	if s == nil {
		return 0
	}
	return c.endpoint.Room(s.Path)
}

func (c *Conn) takeDatagram(from realm.Name, data []byte) {
	c.mu.Lock()
	if d := c.dialed[from]; d != nil {
		d.touch()
	}
	c.mu.Unlock()
	select {
	case c.arrived <- datagram{from, bytes.Clone(data)}:
		c.counters.received.Add(1)
	default:
		c.counters.overflowed.Add(1)
	}
}

func (c *Conn) countRefusal(err error) {
	if errors.Is(err, ErrReplay) {
		c.counters.replayed.Add(1)
	} else {
		c.counters.refused.Add(1)
	}
}

// Counters count what has arrived at a [Conn].
type Counters struct {
	// Datagrams that were queued to be read, and that found the queue full.
	Received, Overflowed uint64
	// Packets that had been received before, and that failed any other check.
	Replayed, Refused uint64
}

// Counters reads the counters.
func (c *Conn) Counters() Counters {
	k := &c.counters
	return Counters{k.received.Load(), k.overflowed.Load(), k.replayed.Load(), k.refused.Load()}
}

// SetDeadline implements [net.PacketConn].
func (c *Conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

// SetReadDeadline implements [net.PacketConn].
func (c *Conn) SetReadDeadline(t time.Time) error { return c.setDeadline(&c.readDeadline, t) }

// SetWriteDeadline implements [net.PacketConn].
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.setDeadline(&c.writeDeadline, t) }

func (c *Conn) setDeadline(d *deadline, t time.Time) error {
	if c.ctx.Err() != nil {
		return c.failure("set", nil, net.ErrClosed)
	}
	d.set(t)
	return nil
}

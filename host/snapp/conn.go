package snapp

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/waymark-net/waymark/host/internal/mailbox"
	"github.com/waymark-net/waymark/internal/frame"
	"github.com/waymark-net/waymark/internal/hostconfig"
	"github.com/waymark-net/waymark/internal/returns"
)

// Limits of a [Conn].
const (
	// MaxDatagram is the limit on a datagram. One that is larger than [Conn.MTU] goes in pieces, and is lost if any is.
	MaxDatagram = mailbox.MaxDatagram
	// MaxPeers is how many can be written to. One is forgotten after two minutes without traffic.
	MaxPeers = hostconfig.MaxPeers
	// MaxPaths is how many can be held to each.
	MaxPaths = hostconfig.MaxPaths
)

// signedPerSecond is the limit on the packets of answers that an accountable host signs.
const signedPerSecond = 500

// ErrNoPath means that probes get no answer, or that an anonymous sender has gone silent.
var ErrNoPath = errors.New("no path works")

// A Session is a random number by which an anonymous sender lets one receiver tell its packets from others'. It ends
// with the sender's Conn, or after two minutes without traffic.
type Session [8]byte

func (s Session) String() string { return hex.EncodeToString(s[:]) }

// An Addr is a peer: an IP address, or else the session of an anonymous sender.
type Addr struct {
	IP      netip.Addr
	Session Session
}

// Network implements [net.Addr].
func (Addr) Network() string { return "snapp" }

func (a Addr) String() string {
	if a.IsAnonymous() {
		return "anonymous:" + a.Session.String()
	}
	return a.IP.String()
}

// IsAnonymous reports whether a is a session.
func (a Addr) IsAnonymous() bool { return !a.IP.IsValid() && a.Session != Session{} }

// A Conn sends and receives datagrams along pinned paths. They may be lost, reordered or repeated, and are neither
// encrypted nor authenticated. It is safe for concurrent use.
type Conn struct {
	config   Config
	box      *mailbox.Mailbox[Addr]
	asked    questions
	returns  returns.Table[Session, *WayBack]
	signing  *rate.Limiter // of the answers that an accountable host signs, which strangers can ask for
	buffers  sync.Pool
	refusals atomic.Uint64

	mu       sync.Mutex
	peers    map[netip.Addr]*peer
	sessions map[Session]*peer // of an anonymous host
}

var _ net.PacketConn = (*Conn)(nil)

func start(config Config) *Conn {
	c := &Conn{config: config, box: mailbox.New[Addr](), peers: map[netip.Addr]*peer{}, sessions: map[Session]*peer{}}
	c.signing, c.buffers.New = rate.NewLimiter(signedPerSecond, signedPerSecond), func() any { return new(buffer) }
	c.box.Go(func() { c.box.Fail(c.receive()) })
	return c
}

// Close implements [net.PacketConn].
func (c *Conn) Close() error { return c.box.Close(c.config.Link.Close) }

// LocalAddr implements [net.PacketConn].
func (c *Conn) LocalAddr() net.Addr { return Addr{IP: c.config.Address} }

// ReadFrom implements [net.PacketConn]. The address is an [Addr]. What does not fit in b is lost.
func (c *Conn) ReadFrom(b []byte) (int, net.Addr, error) { return c.box.ReadFrom(b) }

// WriteTo implements [net.PacketConn]. The address must be an [Addr]. Until a path is pinned, datagrams go in SETUP
// packets. Those of an accountable host cost each router a signature check, so all but its first few small ones wait.
func (c *Conn) WriteTo(b []byte, addr net.Addr) (int, error) { return c.box.WriteTo(b, addr, c.write) }

func (c *Conn) write(to Addr, b []byte, deadline <-chan struct{}) error {
	if to.IsAnonymous() {
		back := c.returns.Find(to.Session)
		if back == nil {
			return fmt.Errorf("%w: nothing has come from that session lately", ErrNoPath)
		}
		return c.send(c.byReply(back, to.Session), frame.Datagram, b)
	}
	p, err := c.dial(to)
	if err != nil {
		return err
	}
	return p.write(b, deadline)
}

// MTU returns the size of the largest datagram that goes to a peer in one packet, once a path is pinned.
func (c *Conn) MTU(to Addr) int {
	if to.IsAnonymous() {
		if back := c.returns.Find(to.Session); back != nil {
			return c.byReply(back, to.Session).room
		}
	}
	routers := 0
	if p := c.find(to); p != nil {
		routers = p.active.Load().current().routers()
	}
	return c.room(c.config.Variant.Use(), allowFor(routers))
}

// Counters count what has arrived at a [Conn].
type Counters struct {
	// Datagrams that were queued to be read, and that found the queue full.
	Received, Overflowed uint64
	// Packets that were malformed or not for this host, and answers that were late or that nobody had asked for.
	Refused uint64
}

// Counters reads the counters.
func (c *Conn) Counters() Counters {
	return Counters{c.box.Received.Load(), c.box.Overflowed.Load(), c.refusals.Load()}
}

// SetDeadline implements [net.PacketConn].
func (c *Conn) SetDeadline(t time.Time) error { return c.box.SetDeadline(t) }

// SetReadDeadline implements [net.PacketConn].
func (c *Conn) SetReadDeadline(t time.Time) error { return c.box.SetReadDeadline(t) }

// SetWriteDeadline implements [net.PacketConn].
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.box.SetWriteDeadline(t) }

package wrap

import (
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/waymark-net/waymark/host/internal/mailbox"
	"github.com/waymark-net/waymark/wire"
)

// MaxDatagram is the limit on a datagram. One that is larger than [Conn.MTU] goes in pieces, and is lost if any is.
const MaxDatagram = mailbox.MaxDatagram

// A Conn sends and receives UDP datagrams in WRAP. They may be lost, reordered or repeated, and are neither encrypted nor
// authenticated. It is safe for concurrent use.
type Conn struct {
	local    netip.AddrPort
	link     io.ReadWriteCloser
	accepted nearEnds
	box      *mailbox.Mailbox[Addr]
	mtus     pathMTUs
	pieces   reassembly
	buffers  sync.Pool
	refusals atomic.Uint64
}

var _ net.PacketConn = (*Conn)(nil)

func start(config Config, accepted nearEnds) *Conn {
	c := &Conn{local: netip.AddrPortFrom(config.Address, config.Port), link: config.Link, accepted: accepted, box: mailbox.New[Addr]()}
	c.mtus.most, c.buffers.New = config.MTU, func() any { return new(buffer) }
	c.box.Go(func() { c.box.Fail(c.receive()) })
	return c
}

// Close implements [net.PacketConn].
func (c *Conn) Close() error { return c.box.Close(c.link.Close) }

// LocalAddr implements [net.PacketConn]. It is the [Addr] by which a host in the same realm reaches this one.
func (c *Conn) LocalAddr() net.Addr { return Addr{Path{c.local.Addr()}, c.local.Port()} }

// ReadFrom implements [net.PacketConn]. The address is an [Addr] with the reversed path, and can be written to. What does not
// fit in b is lost.
func (c *Conn) ReadFrom(b []byte) (int, net.Addr, error) { return c.box.ReadFrom(b) }

// WriteTo implements [net.PacketConn]. The address must be an [Addr].
func (c *Conn) WriteTo(b []byte, addr net.Addr) (int, error) { return c.box.WriteTo(b, addr, c.send) }

// MTU returns the size of the largest datagram that goes along a path in one packet. It is less for ten minutes after ICMP
// has said that one was too large.
func (c *Conn) MTU(path Path) int { return c.room(path) - wire.UDPHeaderLen }

// room returns the size of the largest payload of WRAP on a path.
func (c *Conn) room(path Path) int { return c.mtus.of(path) - wire.IPv4HeaderLen - path.headerLen() }

// Counters count what has arrived at a [Conn].
type Counters struct {
	// Datagrams that were queued to be read, and that found the queue full.
	Received, Overflowed uint64
	// Packets that were malformed, were not for this host, or came by a path that is not accepted. Those for the host's other
	// ports and protocols are not counted.
	Refused uint64
	// Datagrams that were given up for want of a piece.
	Incomplete uint64
}

// Counters reads the counters.
func (c *Conn) Counters() Counters {
	return Counters{c.box.Received.Load(), c.box.Overflowed.Load(), c.refusals.Load(), c.pieces.abandoned.Load()}
}

// SetDeadline implements [net.PacketConn].
func (c *Conn) SetDeadline(t time.Time) error { return c.box.SetDeadline(t) }

// SetReadDeadline implements [net.PacketConn].
func (c *Conn) SetReadDeadline(t time.Time) error { return c.box.SetReadDeadline(t) }

// SetWriteDeadline implements [net.PacketConn].
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.box.SetWriteDeadline(t) }

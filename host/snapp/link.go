package snapp

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"

	"github.com/waymark-net/waymark/internal/frame"
	"github.com/waymark-net/waymark/internal/hostconfig"
	"github.com/waymark-net/waymark/wire"
)

// This file puts messages on the link and takes them off it. A payload has a label, in the anonymous variant a
// session, and then a frame.

// A label is random for each path. Routers hash it to choose among next hops, as they do the ports of TCP.
type label uint32

const labelLen = 4

func newLabel() label { return label(rand.Uint32()) }

// A carrier is one way to put a payload in a packet.
type carrier struct {
	label   label
	session Session // zero but in the anonymous variant
	room    int     // for a message that goes whole
	build   func(b []byte, protocol wire.IPProtocol, payload []byte) ([]byte, error)
}

// allowFor returns how many slots to leave room for, given those of the path so far. A router may lengthen it.
func allowFor(routers int) int { return max(12, routers+4) }

// leastRoom lets a probe go whole, and so get through if the path is shorter than was feared.
const leastRoom = 128

// room returns the size of the largest message that goes whole, in a packet which may cross so many routers.
func (c *Conn) room(t wire.SNAPPType, routers int) int { return max(c.spare(t, routers), leastRoom) }

// spare returns the size of the largest message that fits in such a packet. It may be negative.
func (c *Conn) spare(t wire.SNAPPType, routers int) int {
	n := c.config.MTU - wire.IPv4HeaderLen - t.HeaderLen(routers) - labelLen - frame.Overhead
	if t == wire.SNAPPAccountableSetup {
		n -= len(c.config.Credential.Certificate.Raw)
	} else if t.Variant() == wire.SNAPPAnonymous {
		n -= len(Session{})
	}
	return n
}

func (c *Conn) byReply(back *WayBack, session Session) carrier {
	return carrier{0, session, c.room(wire.SNAPPAnonymousUse, allowFor(len(back.segments))), back.Append}
}

type buffer struct{ payload, packet []byte }

// send gives a message in pieces a random number. A count would link an anonymous sender's sessions.
func (c *Conn) send(by carrier, k frame.Kind, message []byte) error {
	b, _ := c.buffers.Get().(*buffer)
	defer c.buffers.Put(b)
	return frame.Send(k, message, by.room, rand.Uint32, func(f frame.Frame) (err error) {
		if b.payload = binary.BigEndian.AppendUint32(b.payload[:0], uint32(by.label)); by.session != (Session{}) {
			b.payload = append(b.payload, by.session[:]...)
		}
		b.payload = f.Append(b.payload)
		if b.packet, err = by.build(b.packet[:0], wire.ProtocolHost, b.payload); err == nil {
			_, err = c.config.Link.Write(b.packet)
		}
		return err
	})
}

// An origin is where a frame has come from.
type origin struct {
	Addr
	label label
}

var errNotForUs = errors.New("the packet is not for this host")

func (c *Conn) receive() error {
	var pieces frame.Reassembly[origin]
	for packet := make([]byte, wire.IPv4MaxLen); ; {
		n, err := c.config.Link.Read(packet)
		if err != nil {
			return err
		}
		if c.take(packet[:n], &pieces) != nil {
			c.refusals.Add(1)
		}
	}
}

func (c *Conn) take(packet []byte, pieces *frame.Reassembly[origin]) error {
	p, err := Receive(packet)
	if err != nil {
		return err
	}
	from, f, err := c.open(&p)
	if err != nil {
		return err
	}
	switch message, whole := pieces.Add(from, f); {
	case !whole:
	case f.Kind == frame.Answer:
		return c.asked.take(from.Addr, &p, message)
	case f.Kind == frame.Question:
		return c.answer(from, &p, message)
	case len(message) > MaxDatagram:
		return frame.ErrMalformed
	case from.IsAnonymous():
		c.returns.Note(from.Session, p.WayBack, true)
		c.box.Put(from.Addr, message)
	default:
		if known := c.find(from.Addr); known != nil {
			known.touch()
		}
		c.box.Put(from.Addr, message)
	}
	return nil
}

// open returns the origin and the frame of a packet. An anonymous host takes nothing but replies, and answers no probes:
// whatever it did about a packet to its own address would show a receiver that it had guessed right.
func (c *Conn) open(p *Packet) (from origin, f frame.Frame, err error) {
	isReply, start := p.Type == wire.SNAPPReply, labelLen
	if p.Type.Variant() == wire.SNAPPAnonymous {
		start += len(from.Session)
	}
	switch {
	case p.Dst != c.config.Address || p.Protocol != wire.ProtocolHost || isReply != (c.config.Variant == wire.SNAPPAnonymous):
		return from, f, errNotForUs
	case len(p.Payload) < start || !isReply && hostconfig.CheckUnicast(p.Src) != nil: // an answer must not go to many hosts
		return from, f, frame.ErrMalformed
	}
	from.label = label(binary.BigEndian.Uint32(p.Payload))
	copy(from.Session[:], p.Payload[labelLen:start])
	switch f, err = frame.Parse(p.Payload[start:]); {
	case err != nil:
	case isReply:
		known := c.findSession(from.Session)
		if known == nil || !known.flow.IsReply(p) || f.Kind == frame.Question {
			return from, f, errNotForUs
		}
		from.Addr = known.addr
	case p.WayBack == nil:
		from.IP = p.Src
	case !from.IsAnonymous():
		err = frame.ErrMalformed
	}
	return from, f, err
}

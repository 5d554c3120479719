package host

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/waymark-net/waymark/wire"
)

// An Embedding is a SNAPP path: one segment from each router.
type Embedding []wire.Segment

// SNAPPSenderConfig describes a flow.
type SNAPPSenderConfig struct {
	Src, Dst netip.Addr
	// TTL is 64 by default. Routers bind it into their segments, so it is fixed for the flow.
	TTL uint8
	// Slots is how many empty segments a SETUP packet has. With enough for every router, the packet
	// does not grow on its way.
	Slots int
}

// A SNAPPSender builds the IPv4 packets of one flow. It is safe for concurrent use.
type SNAPPSender struct {
	header    wire.IPv4Header
	slots     Embedding
	embedding atomic.Pointer[Embedding]
}

// NewSNAPPSender returns a sender that has no path yet.
func NewSNAPPSender(c SNAPPSenderConfig) (*SNAPPSender, error) {
	switch {
	case !c.Src.Unmap().Is4() || !c.Dst.Unmap().Is4():
		return nil, errors.New("SNAPP needs IPv4 addresses for source and destination")
	case c.Slots < 0 || c.Slots > wire.SNAPPMaxSegments:
		return nil, fmt.Errorf("a SETUP packet has 0 to %d slots, not %d", wire.SNAPPMaxSegments, c.Slots)
	}
	header := wire.IPv4Header{Src: c.Src, Dst: c.Dst, TTL: cmp.Or(c.TTL, 64), Protocol: wire.ProtocolSNAPP}
	return &SNAPPSender{header: header, slots: make(Embedding, c.Slots)}, nil
}

// Pin makes later packets USE an embedding that the receiver has sent back.
func (s *SNAPPSender) Pin(e Embedding) { s.embedding.Store(new(slices.Clone(e))) }

// Unpin makes later packets SETUP again. Call it when the receiver has gone silent.
func (s *SNAPPSender) Unpin() { s.embedding.Store(nil) }

// Append appends a packet to b: USE if the flow is pinned, and otherwise SETUP.
func (s *SNAPPSender) Append(b []byte, protocol wire.IPProtocol, payload []byte) ([]byte, error) {
	kind, segments := wire.SNAPPSetup, s.slots
	if e := s.embedding.Load(); e != nil {
		kind, segments = wire.SNAPPUse, *e
	}
	if size := wire.IPv4HeaderLen + wire.SNAPPHeaderLen(len(segments)) + len(payload); size > wire.IPv4MaxLen {
		return b, fmt.Errorf("a packet of %d bytes is over IPv4's limit of %d", size, wire.IPv4MaxLen)
	}
	out, err := wire.AppendSNAPP(append(b, make([]byte, wire.IPv4HeaderLen)...), kind, protocol, segments, payload)
	if err != nil {
		return b, err
	}
	s.header.Put(out[len(b):])
	return out, nil
}

// A SNAPPMessage is a SNAPP packet at the end of its path.
type SNAPPMessage struct {
	Src, Dst netip.Addr
	Protocol wire.IPProtocol
	Payload  []byte // within the packet
	// Embedding is the path that the packet took. If Changed, the sender does not have it yet, and
	// the receiver should send it back.
	Embedding Embedding
	Changed   bool
}

// ReceiveSNAPP takes an IPv4 packet apart. Only routers can check segments: SNAPP pins a path, and
// does not authenticate the sender or the payload.
func ReceiveSNAPP(packet []byte) (SNAPPMessage, error) {
	ip, err := wire.ParseIPv4(packet)
	if err != nil {
		return SNAPPMessage{}, err
	}
	if ip.Protocol() != wire.ProtocolSNAPP || ip.IsFragment() {
		return SNAPPMessage{}, ErrNotForUs
	}
	p, err := wire.ParseSNAPP(ip.Payload())
	if err != nil {
		return SNAPPMessage{}, err
	}
	return SNAPPMessage{
		Src: ip.Src(), Dst: ip.Dst(), Protocol: p.NextProtocol(), Payload: p.Payload(),
		Embedding: p.Segments()[:p.Pointer()],
		Changed:   p.Type() == wire.SNAPPSetup || p.S() != p.Predecessor(),
	}, nil
}

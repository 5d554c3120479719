package wrap

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/waymark-net/waymark/wire"
)

// Why a packet that is well formed is refused.
var (
	ErrNotWRAP   = errors.New("the packet is not WRAP, or is an IP fragment")
	ErrInTransit = errors.New("the packet's forward path is not empty, so it is for a relay")
	ErrMartian   = errors.New("not the IPv4 address of a host or a relay")
)

const defaultTTL = 64

// Append appends an IPv4 packet to b, as host S makes it in Figure 2 of the paper. The checksum of a TCP or UDP payload must
// cover src and the last address of the path. On an error, it returns b.
func Append(b []byte, src netip.Addr, path Path, protocol wire.IPProtocol, payload []byte) ([]byte, error) {
	if err := checkAddress(src); err != nil {
		return b, fmt.Errorf("the source: %w", err)
	}
	if err := path.check(); err != nil {
		return b, err
	}
	if room := wire.IPv4MaxLen - wire.IPv4HeaderLen - path.headerLen(); len(payload) > room {
		return b, fmt.Errorf("a payload of %d bytes is over the limit of %d on this path", len(payload), room)
	}
	out, err := wire.AppendWRAP(append(b, make([]byte, wire.IPv4HeaderLen)...), protocol, nil, path[1:], payload)
	if err != nil {
		return b, err
	}
	(&wire.IPv4Header{Src: src, Dst: path[0], TTL: defaultTTL, Protocol: wire.ProtocolWRAP}).Put(out[len(b):])
	return out, nil
}

// A Packet is a WRAP packet at the end of its path.
type Packet struct {
	Dst netip.Addr
	// Back is the way to reply: the IP source, and then the reverse path from its end. A sender can fake all of it that lies
	// beyond the last honest relay (A.3 of the paper).
	Back     Path
	Protocol wire.IPProtocol
	Payload  []byte // within the packet
}

// Receive takes an IPv4 packet apart.
func Receive(packet []byte) (Packet, error) {
	ip, err := wire.ParseIPv4(packet)
	if err != nil {
		return Packet{}, err
	}
	if ip.Protocol() != wire.ProtocolWRAP || ip.IsFragment() {
		return Packet{}, ErrNotWRAP
	}
	header, err := wire.ParseWRAP(ip.Payload())
	if err != nil {
		return Packet{}, err
	}
	if header.Offset() != header.Len() {
		return Packet{}, ErrInTransit
	}
	back := Path(append(header.ReversePath(), ip.Src()))
	slices.Reverse(back)
	if err := errors.Join(back.check(), checkAddress(ip.Dst())); err != nil {
		return Packet{}, err
	}
	return Packet{ip.Dst(), back, header.NextProtocol(), header.Payload()}, nil
}

package pcapfile

import (
	"encoding/binary"
	"fmt"

	"github.com/google/gopacket/layers"

	"github.com/waymark-net/waymark/wire"
)

// A LinkType says how a captured packet is framed (www.tcpdump.org/linktypes.html).
type LinkType uint16

// The link types that can be made into Ethernet.
const (
	LinkNull     LinkType = 0
	LinkEthernet LinkType = 1
	LinkRaw      LinkType = 101
	LinkLoop     LinkType = 108
	LinkCooked   LinkType = 113
	LinkIPv4     LinkType = 228
	LinkIPv6     LinkType = 229
	LinkCooked2  LinkType = 276

	linkNetlink LinkType = 253
)

func (t LinkType) String() string {
	name := "unknown"
	switch {
	case t == linkNetlink:
		name = "Linux netlink"
	case t <= 0xff && layers.LinkTypeMetadata[t].Name != "UnknownLinkType":
		name = layers.LinkType(t).String()
	}
	return fmt.Sprintf("link type %d (%s)", uint16(t), name)
}

// Ethernet returns p as an Ethernet frame. A packet that was captured without such a header gets
// one, addressed to dst. One too short for its own framing becomes an empty frame.
func (p Packet) Ethernet(dst wire.MAC) ([]byte, error) {
	var framing, typeAt, addressAt int
	switch p.Link {
	case LinkEthernet:
		return p.Data, nil
	case LinkRaw, LinkIPv4, LinkIPv6:
	case LinkNull, LinkLoop:
		framing = 4
	case LinkCooked:
		framing, typeAt, addressAt = 16, 14, 6
	case LinkCooked2:
		framing, typeAt, addressAt = 20, 0, 12
	default:
		return nil, fmt.Errorf("%s is not Ethernet, Linux cooked, loopback or raw IP", p.Link)
	}
	if len(p.Data) <= framing {
		return nil, nil
	}
	const etherTypeIPv6 = 0x86dd
	src, etherType, payload := wire.MAC{}, wire.EtherTypeIPv4, p.Data[framing:]
	if addressAt > 0 {
		src, etherType = wire.MAC(p.Data[addressAt:]), wire.EtherType(binary.BigEndian.Uint16(p.Data[typeAt:]))
	} else if payload[0]>>4 == 6 {
		etherType = etherTypeIPv6
	}
	return wire.AppendEthernet(nil, dst, src, etherType, payload), nil
}

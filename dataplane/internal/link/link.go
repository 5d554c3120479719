// Package link takes packets out of their frames for the stages, and frames them again for their
// next hops. It knows addresses and sizes, and no keys.
package link

import (
	"hash/maphash"
	"net/netip"

	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/wire"
)

const (
	tunnelLen = wire.IPv4HeaderLen + wire.UDPHeaderLen
	tunnelTTL = 64
	// Source ports come from the dynamic range, as RFC 7348 §5 advises for spreading over paths.
	firstSourcePort = 49152
	sourcePorts     = 1 << 14
)

// An Interface is the link layer of one port.
type Interface struct {
	ID          lookup.PortID
	MAC         wire.MAC
	MTU         int
	Promiscuous bool
	Tunnel      netip.AddrPort // where ICING in UDP arrives; invalid if the port has no address
	Seed        maphash.Seed
}

// unwrap sets the protocol and sender of a received frame, and narrows it to the packet within.
// If it returns false, the packet has its reason to be dropped.
func (f *Interface) unwrap(p *stage.Packet) bool {
	frame := wire.Ethernet(p.Bytes())
	switch {
	case len(frame) < wire.EthernetLen:
		p.Reason = drop.Truncated
	case p.Cut || len(frame) > wire.EthernetLen+f.MTU:
		p.Reason = drop.Oversize
	case *frame.Dst() != f.MAC && !f.Promiscuous:
		p.Reason = drop.OtherHost
	case frame.Type() == wire.EtherTypeICING:
		p.Sender = lookup.LinkSender(f.ID, frame.Src())
		p.Protocol = stage.ICING
		p.Narrow(wire.EthernetLen, len(frame.Payload()))
		return true
	case frame.Type() != wire.EtherTypeIPv4:
		p.Reason = drop.UnsupportedProtocol
	default:
		p.Sender = lookup.LinkSender(f.ID, frame.Src())
		switch ip, err := wire.ParseIPv4(frame.Payload()); {
		case err != nil:
			p.Reason = stage.Malformed(err)
		case ip.Protocol() == wire.ProtocolSNAPP:
			p.Protocol = stage.SNAPP
			p.Narrow(wire.EthernetLen, len(ip))
			return true
		case ip.Protocol() == wire.ProtocolUDP && ip.Dst() == f.Tunnel.Addr():
			return f.unwrapUDP(p, ip)
		default:
			p.Reason = drop.UnsupportedProtocol
		}
	}
	return false
}

// unwrapUDP ignores the checksum, as ICING's own proofs cover every byte that matters.
func (f *Interface) unwrapUDP(p *stage.Packet, ip wire.IPv4) bool {
	udp, err := wire.ParseUDP(ip.Payload())
	switch {
	case ip.IsFragment():
		p.Reason = drop.Fragment
	case err != nil:
		p.Reason = stage.Malformed(err)
	case udp.DstPort() != f.Tunnel.Port():
		p.Reason = drop.UnsupportedProtocol
	default:
		p.Sender = lookup.UDPSender(f.ID, ip.Src())
		p.Protocol = stage.ICING
		p.Narrow(wire.EthernetLen+ip.HeaderLen()+wire.UDPHeaderLen, len(udp.Payload()))
		return true
	}
	return false
}

// PathHash returns a hash that all packets of a path share.
func (f *Interface) PathHash(p wire.ICING) uint64 { return maphash.Bytes(f.Seed, p.Path()) }

// Wrap frames a packet for its next hop, and reports whether it is within the MTU.
func (f *Interface) Wrap(p *stage.Packet) bool {
	etherType := wire.EtherTypeIPv4
	if p.Protocol == stage.ICING {
		if !p.Next.UDP.IsValid() {
			etherType = wire.EtherTypeICING
		} else if !f.wrapUDP(p) {
			return false
		}
	}
	if int(p.Len) > f.MTU || !p.Prepend(wire.EthernetLen) {
		return false
	}
	header := wire.Ethernet(p.Buffer[p.Offset:][:wire.EthernetLen])
	*header.Dst() = p.Next.MAC
	*header.Src() = f.MAC
	header.SetType(etherType)
	return true
}

func (f *Interface) wrapUDP(p *stage.Packet) bool {
	sourcePort := firstSourcePort + uint16(f.PathHash(p.Bytes())%sourcePorts)
	if !p.Prepend(tunnelLen) {
		return false
	}
	header := wire.IPv4Header{Src: f.Tunnel.Addr(), Dst: p.Next.UDP.Addr(), TTL: tunnelTTL, Protocol: wire.ProtocolUDP}
	header.Put(p.Bytes())
	wire.PutUDP(p.Bytes()[wire.IPv4HeaderLen:], sourcePort, p.Next.UDP.Port())
	return true
}

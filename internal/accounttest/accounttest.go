// Package accounttest makes the packets of accountable senders for tests, with no router or host to set them up.
package accounttest

import (
	"net/netip"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/reference"
	"github.com/waymark-net/waymark/internal/traffic"
	"github.com/waymark-net/waymark/wire"
)

// A Sender sends from 192.0.2.1 to 198.51.100.1.
type Sender struct{ *traffic.Sender }

// NewSender returns one that has signed its own certificate.
func NewSender(name string) Sender { return Sender{traffic.NewSender(name, crypto.NewRealmKey())} }

func (s Sender) flow(keys ...crypto.Key) *traffic.SNAPPFlow {
	var routers []*reference.Router
	for _, key := range keys {
		routers = append(routers, traffic.NewRouter(key, wire.MaxNeighborBits, 1))
	}
	f := traffic.SNAPPFlow{Variant: wire.SNAPPAccountable, Protocol: wire.ProtocolHost, Sender: s.Sender}
	return f.SetUp(netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("198.51.100.1"), routers...)
}

// Setup returns a signed SETUP that one router has passed.
func (s Sender) Setup(payload string) wire.IPv4 {
	return s.flow(crypto.Key{}).Packet(wire.SNAPPAccountableSetup, 1, []byte(payload))
}

// Use returns a USE for a path whose routers have these SNAPP keys.
func (s Sender) Use(payload string, routers ...crypto.Key) wire.IPv4 {
	return s.UseAs(s, payload, routers...)
}

// UseAs returns a USE that claims to be another's, and has MACs under the session keys of s.
func (s Sender) UseAs(other Sender, payload string, routers ...crypto.Key) wire.IPv4 {
	f := s.flow(routers...)
	f.Sender = other.Sender
	return f.Packet(wire.SNAPPAccountableUse, 0, []byte(payload))
}

// Frame returns a packet in Ethernet.
func Frame(ip []byte) []byte {
	return wire.AppendEthernet(nil, wire.MAC{2}, wire.MAC{4}, wire.EtherTypeIPv4, ip)
}

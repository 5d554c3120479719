package traffic

import (
	"net/netip"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/reference"
	"github.com/waymark-net/waymark/wire"
)

// NewRouter returns a SNAPP router that binds the TTL, and routes everything to one neighbor.
func NewRouter(key crypto.Key, bits wire.NeighborBits, next wire.NeighborID) *reference.Router {
	return &reference.Router{
		Keys: []crypto.Key{key}, NeighborBits: bits, BindTTL: true,
		Route: func(netip.Addr) (wire.NeighborID, bool) { return next, true },
	}
}

// A SNAPPFlow makes the packets between two addresses.
type SNAPPFlow struct {
	Header    wire.IPv4Header
	Embedding []wire.Segment
}

// NewSNAPPFlow sets up a path through routers, which must all have a route.
func NewSNAPPFlow(src, dst netip.Addr, routers ...*reference.Router) *SNAPPFlow {
	f := &SNAPPFlow{Header: wire.IPv4Header{Src: src, Dst: dst, TTL: uint8(max(64, len(routers)+1)), Protocol: wire.ProtocolSNAPP}}
	p := f.Packet(wire.SNAPPSetup, 0, nil)
	for _, r := range routers {
		var err error
		if p, _, err = r.Forward(p, false); err != nil {
			panic(err)
		}
	}
	f.Embedding = wire.SNAPP(p.Payload()).Segments()
	return f
}

// Packet returns a packet with the flow's embedding as it arrives at a router, counting from 0.
func (f *SNAPPFlow) Packet(t wire.SNAPPType, pointer int, payload []byte) wire.IPv4 {
	ip := wire.IPv4(must(wire.AppendSNAPP(make([]byte, wire.IPv4HeaderLen), t, Filler, f.Embedding, payload)))
	header := f.Header
	header.TTL -= uint8(pointer)
	header.Put(ip)
	p := wire.SNAPP(ip.Payload())
	p.SetPointer(pointer)
	p.SetS(p.Predecessor())
	return ip
}

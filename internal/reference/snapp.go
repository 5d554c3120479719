package reference

import (
	"net/netip"
	"slices"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/wire"
)

// A Router is a SNAPP router.
type Router struct {
	Keys          []crypto.Key // the current one first
	NeighborBits  wire.NeighborBits
	BindTTL       bool
	ReroutePinned bool
	Route         func(dst netip.Addr) (wire.NeighborID, bool)
}

// Forward returns what a packet becomes at this router and where it goes, or why it is dropped. It
// leaves the packet as it is.
func (r *Router) Forward(packet wire.IPv4, fromEdge bool) (wire.IPv4, wire.NeighborID, error) {
	ip := slices.Clone(packet)
	p := wire.SNAPP(ip.Payload())
	switch {
	case p.Type().Variant() != wire.SNAPPPlain:
		return nil, 0, Dropped(drop.SNAPPVariantOff)
	case ip.TTL() <= 1:
		return nil, 0, Dropped(drop.TTLExpired)
	case p.Pointer() == 0 && p.S() != 0, p.Pointer() != 0 && fromEdge:
		return nil, 0, Dropped(drop.SNAPPBadStart)
	case p.Type() == wire.SNAPPSetup:
		return r.setUp(ip, p)
	}
	return r.use(ip, p)
}

// setUp is §4.2.
func (r *Router) setUp(ip wire.IPv4, p wire.SNAPP) (wire.IPv4, wire.NeighborID, error) {
	next, ok := r.Route(ip.Dst())
	if !ok {
		return nil, 0, Dropped(drop.NoRoute)
	}
	if n := p.Count(); p.Pointer() == n {
		if n == wire.SNAPPMaxSegments {
			return nil, 0, Dropped(drop.SNAPPPathTooLong)
		}
		ip = slices.Insert(ip, ip.HeaderLen()+wire.SNAPPHeaderLen(n), 0, 0, 0, 0)
		ip.Seal()
		p = ip.Payload()
		p.SetCount(n + 1)
	}
	s := r.segment(r.Keys[0], next, ip, p.S())
	return leave(ip, s, s), next, nil
}

// use is §4.3, with the updates of §4.5.
func (r *Router) use(ip wire.IPv4, p wire.SNAPP) (wire.IPv4, wire.NeighborID, error) {
	if p.Pointer() == p.Count() {
		return nil, 0, Dropped(drop.SNAPPPathEnded)
	}
	s := p.Segment(p.Pointer())
	pinned := s.NeighborID(r.NeighborBits)
	if !slices.ContainsFunc(r.Keys, func(k crypto.Key) bool { return s == r.segment(k, pinned, ip, p.S()) }) {
		return nil, 0, Dropped(drop.SNAPPBadAuthenticator)
	}
	if r.ReroutePinned {
		if next, ok := r.Route(ip.Dst()); ok && next != pinned {
			p.SetType(wire.SNAPPSetup)
			s = r.segment(r.Keys[0], next, ip, p.Predecessor())
			return leave(ip, s, s), next, nil
		}
	}
	updated := s
	if len(r.Keys) > 1 || p.S() != p.Predecessor() {
		updated = r.segment(r.Keys[0], pinned, ip, p.Predecessor())
	}
	return leave(ip, updated, s), pinned, nil
}

// segment is equation 4.
func (r *Router) segment(key crypto.Key, next wire.NeighborID, ip wire.IPv4, predecessor wire.Segment) wire.Segment {
	var ttl uint8
	if r.BindTTL {
		ttl = ip.TTL()
	}
	var input crypto.Block
	wire.PutSegmentInput(&input, next, ip, predecessor, ttl)
	return wire.NewSegment(r.NeighborBits, next, new(crypto.CMAC(key, input[:])))
}

// leave writes the router's segment and S, and readies the packet for the next router.
func leave(ip wire.IPv4, segment, s wire.Segment) wire.IPv4 {
	p := wire.SNAPP(ip.Payload())
	p.SetSegment(p.Pointer(), segment)
	p.SetS(s)
	p.SetPointer(p.Pointer() + 1)
	ip.DecrementTTL()
	return ip
}

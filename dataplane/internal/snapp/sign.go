package snapp

import (
	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/internal/ipv4"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/wire"
)

// unsigned is a packet that has its next hop, and awaits a new segment.
type unsigned struct {
	*stage.Packet
	// predecessor is the segment to which the new one will be chained.
	predecessor wire.Segment
}

func headers(p *stage.Packet) (wire.IPv4, wire.SNAPP) {
	ip := wire.IPv4(p.Bytes())
	return ip, ip.Payload()
}

// setUp routes a SETUP packet, and finds or makes a slot for its segment. Its authenticator will cover
// the addresses, so USE packets need no check for martians.
func (s *Stage) setUp(view *lookup.View, p *stage.Packet) {
	ip, header := headers(p)
	local, fault := ipv4.CheckAddresses(view.Interfaces, ip)
	var next *lookup.Neighbor
	if local {
		fault = drop.NoListener
	} else if fault == drop.NoVerdict {
		next, fault = s.router.Route(view, ip)
	}
	switch predecessor, full := header.S(), header.Pointer() == header.Count(); {
	case next == nil:
		p.Reason = fault
	case full && header.Count() == wire.SNAPPMaxSegments:
		p.Reason = drop.SNAPPPathTooLong
	case full && !grow(p):
		p.Reason = drop.TooBig
	default:
		s.queueToSign(p, next, predecessor)
	}
}

// grow adds a slot by moving the headers toward the front of the buffer. The payload stays put.
func grow(p *stage.Packet) bool {
	ip, header := headers(p)
	count := header.Count()
	headersLen := ip.HeaderLen() + wire.SNAPPHeaderLen(count)
	if !p.Prepend(wire.SegmentLen) {
		return false
	}
	ip = p.Bytes()
	copy(ip[:headersLen], ip[wire.SegmentLen:])
	ip.Seal()
	wire.SNAPP(ip.Payload()).SetCount(count + 1)
	return true
}

// reroute turns a USE packet into SETUP if its route has changed, which voids the rest of its path.
func (s *Stage) reroute(view *lookup.View, p *stage.Packet, pinned *lookup.Neighbor) bool {
	ip, header := headers(p)
	route, _ := view.Routes.Find(ip.Dst())
	if route.Route == nil || view.Offers(route.Route, lookup.Flow{Dst: ip.Dst(), NeedsID: true}, pinned) {
		return false
	}
	next, _ := s.router.Route(view, ip)
	if next == nil || next == pinned {
		return false
	}
	header.SetType(wire.SNAPPSetup)
	s.update(p, next)
	return true
}

// update has a segment that has verified replaced.
func (s *Stage) update(p *stage.Packet, next *lookup.Neighbor) {
	_, header := headers(p)
	s.queueToSign(p, next, header.Predecessor())
}

func (s *Stage) queueToSign(p *stage.Packet, next *lookup.Neighbor, predecessor wire.Segment) {
	p.Next, s.unsigned[s.toSign] = next, unsigned{p, predecessor}
	s.toSign++
}

// sign writes a new segment, under the current key, into each packet that waits for one.
func (s *Stage) sign(t *lookup.SNAPP) {
	if s.toSign == 0 {
		return
	}
	packets, macs := s.unsigned[:s.toSign], s.macs[:s.toSign]
	s.toSign = 0
	for i, p := range packets {
		ip := wire.IPv4(p.Bytes())
		wire.PutSegmentInput(&macs[i], p.Next.SNAPPID, ip, p.predecessor, ip.TTL()&t.TTLMask)
	}
	t.Key.Sum(macs)
	for i, p := range packets {
		ip, header := headers(p.Packet)
		old, fresh := header.Segment(header.Pointer()), wire.NewSegment(t.NeighborBits, p.Next.SNAPPID, &macs[i])
		header.SetSegment(header.Pointer(), fresh)
		ip.DecrementTTL()
		if header.Type() == wire.SNAPPUse {
			header.Advance(old) // the next router's segment is still chained to the old one
		} else {
			header.Advance(fresh)
		}
	}
}

// Package snapp is the stage that handles SNAPP packets: SETUP (§4.2 of the paper), USE (§4.3),
// and the key and route updates of §4.5. It keeps no state between bursts.
package snapp

import (
	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/wire"
)

// A Stage is one worker's scratch space. The zero value is ready for use.
type Stage struct {
	blocks         [stage.BurstSize]crypto.Block
	uses, unsigned queue
}

// An item is a packet whose headers have been checked.
type item struct {
	*stage.Packet
	ip     wire.IPv4
	header wire.SNAPP
	// predecessor is the segment to which this router's new segment will be chained.
	predecessor wire.Segment
}

type queue struct {
	items [stage.BurstSize]item
	n     int
}

func (q *queue) push() *item {
	q.n++
	return &q.items[q.n-1]
}

// take empties q. The items stay valid until they are overwritten, first to last, by pushes.
func (q *queue) take() []item {
	items := q.items[:q.n]
	q.n = 0
	return items
}

// Process gives a verdict to each packet, which must be a whole IPv4 packet.
func (s *Stage) Process(view *lookup.View, packets []*stage.Packet) {
	s.admit(view, packets)
	s.verify(view, view.SNAPP.Key)
	if view.SNAPP.PreviousKey != nil {
		s.verify(view, view.SNAPP.PreviousKey)
	}
	for _, it := range s.uses.take() {
		it.Reason = drop.SNAPPBadAuthenticator
	}
	s.sign(&view.SNAPP)
}

// admit makes the checks that need no key. It queues USE packets to be verified, and routes SETUP
// packets.
func (s *Stage) admit(view *lookup.View, packets []*stage.Packet) {
	senders := view.SenderMemo()
	for _, p := range packets {
		ip := wire.IPv4(p.Bytes())
		header, err := wire.ParseSNAPP(ip.Payload())
		switch {
		case ip.IsFragment():
			p.Reason = drop.Fragment
		case err != nil:
			p.Reason = stage.Malformed(err)
		case view.SNAPP.Key == nil:
			p.Reason = drop.NoKey
		case ip.TTL() <= 1:
			p.Reason = drop.TTLExpired
		case !mayStartAt(header, senders.Find(p.Sender)):
			p.Reason = drop.SNAPPBadStart
		case header.Type() == wire.SNAPPSetup:
			s.setUp(view, item{Packet: p, ip: ip, header: header})
		case header.Pointer() == header.Count():
			p.Reason = drop.SNAPPPathEnded
		default:
			it := s.uses.push()
			it.Packet, it.ip, it.header = p, ip, header
		}
	}
}

// mayStartAt reports whether the pointer and S are believable. A host writes both, and could
// otherwise enter a path in the middle, or have a segment signed for a predecessor of its choice.
func mayStartAt(header wire.SNAPP, from *lookup.Neighbor) bool {
	if header.Pointer() == 0 {
		return header.S() == 0
	}
	return from != nil && !from.Edge
}

// setUp routes a SETUP packet, and finds or makes a slot for its segment.
func (s *Stage) setUp(view *lookup.View, it item) {
	next := view.Route(it.ip.Dst())
	full := it.header.Pointer() == it.header.Count()
	switch {
	case next == nil:
		it.Reason = drop.NoRoute
	case full && it.header.Count() == wire.SNAPPMaxSegments:
		it.Reason = drop.SNAPPPathTooLong
	case full && !it.grow():
		it.Reason = drop.TooBig
	default:
		s.queueToSign(&it, next, it.header.S())
	}
}

// grow adds a slot by moving the headers toward the front of the buffer. The payload stays put.
func (it *item) grow() bool {
	count := it.header.Count()
	headersLen := it.ip.HeaderLen() + wire.SNAPPHeaderLen(count)
	if !it.Prepend(wire.SegmentLen) {
		return false
	}
	it.ip = it.Bytes()
	copy(it.ip[:headersLen], it.ip[wire.SegmentLen:])
	it.ip.Seal()
	it.header = it.ip.Payload()
	it.header.SetCount(count + 1)
	return true
}

// verify checks the queued USE packets under one key (equation 4), and leaves the failures queued.
func (s *Stage) verify(view *lookup.View, key *crypto.BlockMAC) {
	t, items := &view.SNAPP, s.uses.take()
	if len(items) == 0 {
		return
	}
	blocks := s.blocks[:len(items)]
	for i := range items {
		it := &items[i]
		wire.PutSegmentInput(&blocks[i], it.segment().NeighborID(t.NeighborBits), it.ip, it.header.S(), it.ip.TTL()&t.TTLMask)
	}
	key.Sum(blocks)
	for i := range items {
		it := &items[i]
		if segment := it.segment(); segment == wire.NewSegment(t.NeighborBits, segment.NeighborID(t.NeighborBits), &blocks[i]) {
			s.follow(view, it, segment, key != t.Key)
		} else {
			*s.uses.push() = *it
		}
	}
}

// follow acts on a segment that has verified.
func (s *Stage) follow(view *lookup.View, it *item, segment wire.Segment, oldKey bool) {
	pinned := view.SNAPP.Neighbor(segment.NeighborID(view.SNAPP.NeighborBits))
	predecessor := it.header.Predecessor()
	if view.SNAPP.ReroutePinned {
		if next := view.Route(it.ip.Dst()); next != nil && next != pinned {
			it.header.SetType(wire.SNAPPSetup) // the rest of the path is void
			s.queueToSign(it, next, predecessor)
			return
		}
	}
	switch {
	case pinned == nil:
		it.Reason = drop.SNAPPUnknownNextHop
	case oldKey || predecessor != it.header.S():
		s.queueToSign(it, pinned, predecessor)
	default:
		it.Next = pinned
		it.advance(segment)
	}
}

func (s *Stage) queueToSign(it *item, next *lookup.Neighbor, predecessor wire.Segment) {
	it.Next, it.predecessor = next, predecessor
	*s.unsigned.push() = *it
}

// sign writes a new segment, under the current key, into each packet that waits for one.
func (s *Stage) sign(t *lookup.SNAPP) {
	items := s.unsigned.take()
	if len(items) == 0 {
		return
	}
	blocks := s.blocks[:len(items)]
	for i, it := range items {
		wire.PutSegmentInput(&blocks[i], it.Next.SNAPPID, it.ip, it.predecessor, it.ip.TTL()&t.TTLMask)
	}
	t.Key.Sum(blocks)
	for i, it := range items {
		old, fresh := it.segment(), wire.NewSegment(t.NeighborBits, it.Next.SNAPPID, &blocks[i])
		it.header.SetSegment(it.header.Pointer(), fresh)
		if it.header.Type() == wire.SNAPPUse {
			it.advance(old) // the next router's segment is still chained to the old one
		} else {
			it.advance(fresh)
		}
	}
}

func (it *item) segment() wire.Segment { return it.header.Segment(it.header.Pointer()) }

// advance readies the packet for the next router, which will chain to s.
func (it *item) advance(s wire.Segment) {
	it.header.SetS(s)
	it.header.SetPointer(it.header.Pointer() + 1)
	it.ip.DecrementTTL()
}

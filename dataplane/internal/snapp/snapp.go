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
	uses     [stage.BurstSize]use
	inputs   [stage.BurstSize]crypto.Block // of equation 4, for each of uses
	macs     [stage.BurstSize]crypto.Block
	unsigned [stage.BurstSize]unsigned
	toSign   int
}

// A use is a USE packet that awaits its check. Most packets need only the fixed parts of their
// headers from here on, and pointers to those spare them all bounds checks.
type use struct {
	*stage.Packet
	ip      *[wire.IPv4HeaderLen]byte
	header  *[wire.SNAPPFixedLen]byte
	segment wire.Segment
	// updated means that the router before has replaced its segment.
	updated bool
}

// Process gives a verdict to each packet, which must be a whole IPv4 packet.
func (s *Stage) Process(view *lookup.View, packets []*stage.Packet) {
	n := s.admit(view, packets)
	n = s.verify(view, view.SNAPP.Key, n)
	if view.SNAPP.PreviousKey != nil {
		n = s.verify(view, view.SNAPP.PreviousKey, n)
	}
	for _, u := range s.uses[:n] {
		u.Reason = drop.SNAPPBadAuthenticator
	}
	s.sign(&view.SNAPP)
}

// admit makes the checks that need no key. It routes SETUP packets, and returns how many USE packets
// it has queued.
func (s *Stage) admit(view *lookup.View, packets []*stage.Packet) (n int) {
	t, senders := &view.SNAPP, view.SenderMemo()
	for _, p := range packets {
		ip := wire.IPv4(p.Bytes())
		fixed := (*[wire.IPv4HeaderLen]byte)(ip)
		header, err := wire.ParseSNAPP(ip.Payload())
		switch ip := wire.IPv4(fixed[:]); {
		case ip.IsFragment():
			p.Reason = drop.Fragment
		case err != nil:
			p.Reason = stage.Malformed(err)
		case t.Key == nil:
			p.Reason = drop.NoKey
		case ip.TTL() <= 1:
			p.Reason = drop.TTLExpired
		default:
			first := (*[wire.SNAPPFixedLen]byte)(header)
			switch h := wire.SNAPP(first[:]); {
			case !mayStartAt(h, senders.Find(p.Sender)):
				p.Reason = drop.SNAPPBadStart
			case h.Type() == wire.SNAPPSetup:
				s.setUp(view, p)
			case h.Pointer() == h.Count():
				p.Reason = drop.SNAPPPathEnded
			default:
				predecessor, segment := header.AroundPointer()
				u := &s.uses[n]
				u.Packet, u.ip, u.header, u.segment, u.updated = p, fixed, first, segment, predecessor != h.S()
				wire.PutSegmentInput(&s.inputs[n], segment.NeighborID(t.NeighborBits), ip, h.S(), ip.TTL()&t.TTLMask)
				n++
			}
		}
	}
	return n
}

// mayStartAt reports whether the pointer and S are believable. A host writes both, and could
// otherwise enter a path in the middle, or have a segment signed for a predecessor of its choice.
func mayStartAt(header wire.SNAPP, from *lookup.Neighbor) bool {
	if header.Pointer() == 0 {
		return header.S() == 0
	}
	return from != nil && !from.Edge
}

// verify checks n queued packets under one key, and returns how many failed and are still queued.
func (s *Stage) verify(view *lookup.View, key *crypto.BlockMAC, n int) (failed int) {
	if n == 0 {
		return 0
	}
	t, uses, macs := &view.SNAPP, s.uses[:n], s.macs[:n]
	copy(macs, s.inputs[:n])
	key.Sum(macs)
	bits, oldKey := t.NeighborBits, key != t.Key
	for i := range uses {
		u := &uses[i]
		id := u.segment.NeighborID(bits)
		switch pinned := t.Neighbor(id); {
		case u.segment != wire.NewSegment(bits, id, &macs[i]):
			s.uses[failed], s.inputs[failed] = *u, s.inputs[i]
			failed++
		case t.ReroutePinned && s.reroute(view, u.Packet, pinned):
		case pinned == nil:
			u.Reason = drop.SNAPPUnknownNextHop
		case oldKey || u.updated:
			s.update(u.Packet, pinned)
		default:
			u.Next = pinned
			wire.IPv4(u.ip[:]).DecrementTTL()
			wire.SNAPP(u.header[:]).Advance(u.segment)
		}
	}
	return failed
}

// Package snapp is the stage that handles SNAPP packets: SETUP (§4.2 of the paper), USE (§4.3),
// and the key and route updates of §4.5. It keeps no state between bursts.
package snapp

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/internal/ipv4"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/wire"
)

// A Stage is one worker's scratch space.
type Stage struct {
	Counters Counters

	router   *ipv4.Router
	uses     [stage.BurstSize]use
	inputs   [stage.BurstSize]crypto.Block // of equation 4, for each of uses
	macs     [stage.BurstSize]crypto.Block
	unsigned [stage.BurstSize]unsigned
	toSign   int
}

// Counters are written by the stage's worker, and read by anyone.
type Counters struct {
	CachedFlows, SetupsWaiting                           atomic.Int64
	FlowsAdmitted, FlowsEvicted, Rerouted, SetupsChecked atomic.Uint64
}

// New returns a stage whose SETUP packets follow a router.
func New(router *ipv4.Router) *Stage { return &Stage{router: router} }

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
	for len(packets) > 0 {
		p := packets[0]
		packets = packets[1:]
		ip, from := wire.IPv4(p.Bytes()), senders.Find(p.Sender)
		switch header, err := wire.ParseSNAPP(ip.Payload()); {
		case ip.IsFragment():
			p.Reason = drop.Fragment
		case err != nil:
			p.Reason = stage.Malformed(err)
		case header.Type().Variant() != wire.SNAPPPlain:
			p.Reason = drop.SNAPPVariantOff
		case t.Key == nil:
			p.Reason = drop.NoKey
		case ip.TTL() <= 1:
			p.Reason = drop.TTLExpired
		case !mayStartAt(header, from):
			p.Reason = drop.SNAPPBadStart
		case header.Type() == wire.SNAPPSetup:
			s.setUp(view, p)
		case header.Pointer() == header.Count():
			p.Reason = drop.SNAPPPathEnded
		default:
			predecessor, segment := header.Predecessor(), header.Segment(header.Pointer())
			s.uses[n] = use{p, (*[wire.IPv4HeaderLen]byte)(ip), (*[wire.SNAPPFixedLen]byte)(header), segment, predecessor != header.S()}
			wire.PutSegmentInput(&s.inputs[n], segment.NeighborID(t.NeighborBits), ip, header.S(), ip.TTL()&t.TTLMask)
			alike := s.admitAlike(t, n, packets)
			n, packets = n+1+alike, packets[alike:]
		}
	}
	return n
}

// admitAlike queues the leading packets that are as plainly in order as a USE packet that has been
// admitted, and returns how many. It is admit in short, without calls, for nearly all of the traffic.
func (s *Stage) admitAlike(t *lookup.SNAPP, model int, packets []*stage.Packet) int {
	const fixedLen = wire.IPv4HeaderLen + wire.SNAPPFixedLen
	// A sender that may be in the middle of one path may be in the middle of any.
	sender, trusted := s.uses[model].Sender, wire.SNAPP(s.uses[model].header[:]).Pointer() > 0
	uses, inputs := s.uses[model+1:][:len(packets)], s.inputs[model+1:][:len(packets)]
	for i, p := range packets {
		at, length := int(p.Offset), int(p.Len)
		if length < fixedLen {
			return i
		}
		fixed := (*[fixedLen]byte)(p.Buffer[at : at+fixedLen : at+fixedLen])
		ip, header := wire.IPv4(fixed[:wire.IPv4HeaderLen]), wire.SNAPP(fixed[wire.IPv4HeaderLen:])
		pointer, count := header.Pointer(), header.Count()
		if ip.HeaderLen() != wire.IPv4HeaderLen || ip.IsFragment() || ip.TTL() <= 1 || header[0] != wire.SNAPPVersion<<4|byte(wire.SNAPPUse) ||
			pointer >= count || length < fixedLen+wire.SegmentLen*count {
			return i
		}
		// At the start of a path, S stands where the predecessor would.
		at += fixedLen + wire.SegmentLen*pointer
		both, previous := binary.BigEndian.Uint64(p.Buffer[at-wire.SegmentLen:at+wire.SegmentLen:at+wire.SegmentLen]), header.S()
		if pointer == 0 {
			if previous != 0 {
				return i
			}
		} else if !trusted || p.Sender != sender {
			return i
		}
		u, segment := &uses[i], wire.Segment(both)
		u.Packet, u.ip, u.header = p, (*[wire.IPv4HeaderLen]byte)(ip), (*[wire.SNAPPFixedLen]byte)(header)
		u.segment, u.updated = segment, wire.Segment(both>>32) != previous
		wire.PutSegmentInput(&inputs[i], segment.NeighborID(t.NeighborBits), ip, previous, ip.TTL()&t.TTLMask)
	}
	return len(packets)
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

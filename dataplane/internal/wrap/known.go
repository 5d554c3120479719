package wrap

import (
	"encoding/binary"

	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/internal/keyed"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/sieve"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/wire"
)

// A relay has few neighbors, so nearly all its packets are between the same three addresses as one before them. The loop here
// repeats what relay decided for that one. It decides nothing itself, and stops at any packet that is not plainly alike.

// decisions are those of one state of the tables and of ARP.
type decisions struct {
	entries          [1024]decision
	hash             keyed.Hash
	serial, stations uint64
	epoch            uint32
}

type decision struct {
	sender    lookup.Sender
	addresses uint64 // the IP source and destination
	next      uint32
	epoch     uint32

	neighbor *lookup.Neighbor
	exit     uint64
	loop     [2]uint32
	// change is what the IP checksum gains, in ones' complement.
	change, note uint16
	own          bool
}

func (d *decisions) init() { d.hash, d.epoch = keyed.New(), 1 }

// check forgets all, if anything has changed.
func (d *decisions) check(view *lookup.View) {
	if stations := view.Stations.Version(); view.Serial != d.serial || stations != d.stations {
		if d.serial, d.stations, d.epoch = view.Serial, stations, d.epoch+1; d.epoch == 0 {
			d.entries, d.epoch = [len(d.entries)]decision{}, 1
		}
	}
}

func (d *decisions) entry(sender lookup.Sender, addresses uint64, next uint32) *decision {
	return &d.entries[d.hash.Pair(addresses, uint64(sender)^uint64(next)<<16)>>20%uint64(len(d.entries))]
}

// learn notes the decision for a packet that is about to be rewritten, unless others between its addresses may get another.
func (d *decisions) learn(view *lookup.View, p *stage.Packet, ends []*lookup.End, in *lookup.End, next *lookup.Neighbor) {
	ip, header := headers(p)
	to, out := header.Address(header.Offset()), in.Other
	if out.Neighbor == nil || onlyOpen(ends) == nil {
		if match, _ := view.RoutesOf(out.Interface.Space).Find(to); len(match.Hops) > 1 {
			return
		}
	}
	if !next.IsResolved() || mayTranslate(&view.WRAP, out, to) {
		return
	}
	addresses, word := binary.BigEndian.Uint64(ip[12:20]), lookup.Word(to)
	*d.entry(p.Sender, addresses, word) = decision{
		sender: p.Sender, addresses: addresses, next: word, epoch: d.epoch,
		neighbor: next, exit: out.Exit(), loop: [2]uint32{unique(in), unique(out)},
		change: add(^sumOf(uint32(addresses>>32), uint32(addresses)), sumOf(out.Address, word), ^uint16(1<<8)), // and a TTL less
		note:   noteOf(in, true), own: in.Interface == view.WRAP.Home,
	}
}

// doubtful has a bit for each first byte that a martian address may have.
var doubtful = [4]uint64{0: 1, 1: 1 << (127 - 64), 2: 1 << (169 - 128), 3: 0xffffffff << (224 - 192)}

// relayKnown gives verdicts to the leading packets for which there is a decision, and returns how many they were.
func (s *Stage) relayKnown(view *lookup.View, packets []*stage.Packet) int {
	const fixedLen = wire.IPv4HeaderLen + wire.WRAPFixedLen
	be, d, t := binary.BigEndian, &s.known, &view.WRAP
	filtering := !t.Rules.IsEmpty() || !t.Barriers.IsEmpty()
	for i, p := range packets {
		at, length := int(p.Offset), int(p.Len)
		if length < fixedLen {
			return i
		}
		fixed := (*[fixedLen]byte)(p.Buffer[at : at+fixedLen : at+fixedLen])
		ip, header := wire.IPv4(fixed[:wire.IPv4HeaderLen]), wire.WRAP(fixed[wire.IPv4HeaderLen:])
		count, offset := header.Len(), header.Offset()
		if ip.HeaderLen() != wire.IPv4HeaderLen || ip.IsFragment() || ip.TTL() <= 1 || offset >= count || count > wire.WRAPMaxAddresses || length < fixedLen+4*count {
			return i
		}
		list := p.Buffer[at+fixedLen : at+fixedLen+4*count]
		slot := (*[4]byte)(list[4*offset:])
		addresses, next := be.Uint64(ip[12:]), be.Uint32(slot[:])
		known := d.entry(p.Sender, addresses, next)
		if known.addresses != addresses || known.next != next || known.sender != p.Sender || known.epoch != d.epoch {
			return i
		}
		for rest := list; len(rest) >= 4; rest = rest[4:] {
			if addr := be.Uint32(rest); doubtful[addr>>30]>>(addr>>24&63)&1 != 0 || addr == known.loop[0] || addr == known.loop[1] {
				return i
			}
		}
		if filtering {
			var h sieve.Hop
			h.Src, h.Last, h.Reverse, h.Forward = uint32(addresses>>32), be.Uint32(list[len(list)-4:]), list[:4*offset], list[4*offset:]
			h.In, h.Exit, h.Own = uint16(p.Sender.Interface()), known.exit, known.own
			if p.Reason = s.sift(t, &h, p.Len); p.Reason != drop.NoVerdict {
				continue
			}
		}
		be.PutUint32(slot[:], uint32(addresses>>32))
		header.SetOffset(offset + 1)
		word := be.Uint32(ip[8:]) // TTL, protocol and checksum
		sum := ^word&0xffff + uint32(known.change)
		be.PutUint32(ip[8:], (word-1<<24)&^0xffff|^(sum+sum>>16)&0xffff)
		be.PutUint64(ip[12:], known.exit<<32|uint64(next))
		p.Next, p.Note = known.neighbor, known.note
	}
	return len(packets)
}

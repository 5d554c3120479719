// Package lookup holds the forwarder's tables in the form in which workers read them. Nothing in a
// View changes once it is installed, so workers share it without locks.
package lookup

import (
	"encoding/binary"
	"net/netip"

	"github.com/gaissmai/bart"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/wire"
)

// A View is one consistent state of all tables.
type View struct {
	// Serial differs between any two views that a forwarder has installed, and is never zero.
	Serial    uint64
	Neighbors []*Neighbor // by slot; a free slot is nil
	Senders   map[Sender]Slot
	Routes    *bart.Table[Slot]
	ICING     ICING
	SNAPP     SNAPP
}

// A PortID is the position of a port in the forwarder's configuration.
type PortID uint8

// A Slot is a neighbor's place in the tables. It stays the same while the neighbor exists, so that
// a change to a neighbor touches no route or rule.
type Slot uint16

// A Neighbor is a next hop, and a source of packets.
type Neighbor struct {
	Slot    Slot
	Port    PortID
	Edge    bool
	MAC     wire.MAC
	SNAPPID wire.NeighborID
	UDP     netip.AddrPort // invalid for a neighbor on the link
}

// A Sender is where a packet came from: a port, and a MAC or IPv4 address on it.
type Sender uint64

// LinkSender returns the Sender of a frame.
func LinkSender(p PortID, mac *wire.MAC) Sender { return Sender(p)<<48 | Sender(MACWord(mac)) }

// MACWord returns an address as a little-endian number.
func MACWord(mac *wire.MAC) uint64 {
	return uint64(binary.LittleEndian.Uint32(mac[:])) | uint64(binary.LittleEndian.Uint16(mac[4:]))<<32
}

// UDPSender returns the Sender of a datagram.
func UDPSender(p PortID, addr netip.Addr) Sender {
	b := addr.As4()
	return 1<<63 | Sender(p)<<48 | Sender(binary.LittleEndian.Uint32(b[:]))
}

// A SenderMemo finds the neighbors behind the senders of one burst, which seldom has more than one.
type SenderMemo struct {
	view     *View
	sender   Sender
	neighbor *Neighbor
}

// SenderMemo returns an empty memo.
func (v *View) SenderMemo() SenderMemo { return SenderMemo{view: v, sender: ^Sender(0)} }

// Find returns the neighbor, or nil.
func (m *SenderMemo) Find(s Sender) *Neighbor {
	if s != m.sender {
		m.load(s)
	}
	return m.neighbor
}

func (m *SenderMemo) load(s Sender) {
	m.sender, m.neighbor = s, nil
	if slot, ok := m.view.Senders[s]; ok {
		m.neighbor = m.view.Neighbors[slot]
	}
}

// Route returns the next hop of the longest prefix that holds dst, or nil.
func (v *View) Route(dst netip.Addr) *Neighbor {
	if slot, ok := v.Routes.Lookup(dst); ok {
		return v.Neighbors[slot]
	}
	return nil
}

// SNAPP is what only the SNAPP stage reads.
type SNAPP struct {
	Key, PreviousKey *crypto.BlockMAC // either may be nil
	ByID             []*Neighbor
	NeighborBits     wire.NeighborBits
	TTLMask          uint8 // all ones if the TTL is bound, else zero
	ReroutePinned    bool
}

// Neighbor returns the neighbor that has an ID, or nil.
func (s *SNAPP) Neighbor(id wire.NeighborID) *Neighbor {
	if int(id) < len(s.ByID) {
		return s.ByID[id]
	}
	return nil
}

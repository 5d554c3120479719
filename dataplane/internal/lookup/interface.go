package lookup

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/waymark-net/waymark/wire"
)

// A PortID is the position of a port in the forwarder's configuration.
type PortID uint8

// A PortSet has a bit for each port.
type PortSet uint32

// Has reports whether a port is in the set.
func (s PortSet) Has(p PortID) bool { return s>>p&1 != 0 }

// An InterfaceID is the position of an interface. That of a port's untagged one is its PortID.
type InterfaceID uint16

// An Interface is one link as IP sees it: the untagged frames of a port, or one of its VLANs.
type Interface struct {
	ID        InterfaceID
	Name      string
	Port      PortID
	VLAN      wire.VLANID // zero for none
	MTU       int
	Addresses []netip.Prefix
	// Refuses has a bit for each protocol of package stage that may not come in.
	Refuses uint32
	// AcceptsAccountable lets that variant in, even if SNAPP is refused.
	AcceptsAccountable bool
}

// Owns reports whether addr is one of the interface's own.
func (f *Interface) Owns(addr netip.Addr) bool {
	return slices.ContainsFunc(f.Addresses, func(p netip.Prefix) bool { return p.Addr() == addr })
}

// Subnet returns the longest of the interface's addresses whose subnet holds addr, if there is one.
func (f *Interface) Subnet(addr netip.Addr) (subnet netip.Prefix) {
	for _, p := range f.Addresses {
		if p.Contains(addr) && p.Bits() > subnet.Bits() {
			subnet = p
		}
	}
	return subnet
}

// Interfaces is all of a forwarder's interfaces. They never change.
type Interfaces struct {
	All []*Interface // by ID

	tagged map[uint32]*Interface
	first  netip.Addr
	// special holds the forwarder's addresses, and the broadcast addresses of its subnets. Every routed
	// packet is held against it, and hints, with a bit for the low half of each, spares most the map.
	special map[uint32]Special
	hints   [1 << 16 / 64]uint64
}

// Special says what an address is to the forwarder.
type Special uint8

// The kinds of address.
const (
	Ordinary Special = iota
	Own
	SubnetBroadcast
)

// NewInterfaces indexes a list, which is in order of ID.
func NewInterfaces(all []*Interface) *Interfaces {
	s := &Interfaces{All: all, tagged: map[uint32]*Interface{}, special: map[uint32]Special{}}
	mark := func(addr uint32, kind Special) {
		s.special[addr] = kind
		s.hints[uint16(addr)/64] |= 1 << (addr % 64)
	}
	for _, f := range all {
		s.tagged[uint32(f.Port)<<16|uint32(f.VLAN)] = f
		for _, p := range f.Addresses {
			if !s.first.IsValid() {
				s.first = p.Addr()
			}
			if broadcast := Word(p.Addr()) | ^uint32(0)>>p.Bits(); p.Bits() < 31 && s.special[broadcast] != Own { // RFC 3021
				mark(broadcast, SubnetBroadcast)
			}
			mark(Word(p.Addr()), Own)
		}
	}
	return s
}

// Word returns an IPv4 address as a number.
func Word(addr netip.Addr) uint32 {
	b := addr.As4()
	return binary.BigEndian.Uint32(b[:])
}

// Tagged returns the interface of a VLAN on a port, or nil. VLAN 0 is the untagged one.
func (s *Interfaces) Tagged(p PortID, id wire.VLANID) *Interface {
	return s.tagged[uint32(p)<<16|uint32(id)]
}

// Classify says what an address is to the forwarder.
func (s *Interfaces) Classify(addr uint32) Special {
	if s.hints[uint16(addr)/64]>>(addr%64)&1 == 0 {
		return Ordinary
	}
	return s.special[addr]
}

// HaveAddress reports whether any interface has an address.
func (s *Interfaces) HaveAddress() bool { return s.first.IsValid() }

// Source returns the address from which to speak to peer on an interface. One without addresses
// borrows another's. The result is invalid only if the forwarder has none at all.
func (s *Interfaces) Source(f *Interface, peer netip.Addr) netip.Addr {
	switch subnet := f.Subnet(peer); {
	case subnet.IsValid():
		return subnet.Addr()
	case len(f.Addresses) > 0:
		return f.Addresses[0].Addr()
	}
	return s.first
}

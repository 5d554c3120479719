package wire

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

// A SAVESpace is an address space: an IPv4 prefix, and for a source, the router that announces it. Spaces sort by address and then
// by length, so those within a prefix follow it.
type SAVESpace uint64

// A SAVERouter is the first three bytes of a router's public key. It tells apart routers that announce the same prefix.
type SAVERouter uint32

const saveRouterMask = 1<<24 - 1

func (r SAVERouter) String() string { return fmt.Sprintf("%06x", uint32(r)) }

// SAVESpaceOf returns the space of an IPv4 prefix, with no router.
func SAVESpaceOf(p netip.Prefix) SAVESpace {
	return SAVESpace(binary.BigEndian.Uint32(new(p.Masked().Addr().As4())[:]))<<32 | SAVESpace(p.Bits())<<24
}

// Of returns the same prefix, as a router's.
func (s SAVESpace) Of(r SAVERouter) SAVESpace { return s&^saveRouterMask | SAVESpace(r) }

// Router returns the router.
func (s SAVESpace) Router() SAVERouter { return SAVERouter(s & saveRouterMask) }

// Bits returns the length of the prefix.
func (s SAVESpace) Bits() int { return int(uint8(s >> 24)) }

// First returns the lowest address, as a number.
func (s SAVESpace) First() uint32 { return uint32(s >> 32) }

// Last returns the highest address, as a number.
func (s SAVESpace) Last() uint32 { return s.First() | s.hostMask() }

func (s SAVESpace) hostMask() uint32 { return ^uint32(0) >> s.Bits() }

// Prefix returns the prefix.
func (s SAVESpace) Prefix() netip.Prefix {
	var addr [4]byte
	binary.BigEndian.PutUint32(addr[:], s.First())
	return netip.PrefixFrom(netip.AddrFrom4(addr), s.Bits())
}

// Widen returns the space that holds s, of a length that is no greater, and with no router.
func (s SAVESpace) Widen(bits int) SAVESpace {
	return SAVESpace(s.First()&^(^uint32(0)>>bits))<<32 | SAVESpace(bits)<<24
}

// Contains reports whether s has every address of another space.
func (s SAVESpace) Contains(other SAVESpace) bool {
	return s.First() <= other.First() && other.Last() <= s.Last()
}

func (s SAVESpace) isValid() bool { return s.Bits() <= 32 && s.First()&s.hostMask() == 0 }

// A SAVETime is the low 32 bits of a router's clock, in milliseconds. Times compare as the serial numbers of RFC 1982 do.
type SAVETime uint32

// Before reports whether t is the earlier of two times that are less than 24 days apart.
func (t SAVETime) Before(other SAVETime) bool { return int32(t-other) < 0 }

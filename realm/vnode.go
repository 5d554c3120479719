package realm

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// VnodeBits is the width of a Vnode.
const VnodeBits = 32

// A Vnode is a virtual node within a realm (ICING §3.4). Each has its own PoC key.
type Vnode uint32

// ParseVnode reads a vnode written in decimal, in hex after "0x", or as an IPv4 address.
func ParseVnode(s string) (Vnode, error) {
	if addr, err := netip.ParseAddr(s); err == nil && addr.Is4() {
		return vnodeOf(addr), nil
	}
	base := 10
	digits, isHex := strings.CutPrefix(strings.ToLower(s), "0x")
	if isHex {
		base = 16
	}
	v, err := strconv.ParseUint(digits, base, VnodeBits)
	if err != nil {
		return 0, fmt.Errorf("vnode %q is not a 32-bit number such as 42, 0x2a or 0.0.0.42", s)
	}
	return Vnode(v), nil
}

func vnodeOf(addr netip.Addr) Vnode {
	b := addr.As4()
	return Vnode(binary.BigEndian.Uint32(b[:]))
}

// Short writes v for people to read: as a number, or like an IPv4 address if it is too large to take in.
func (v Vnode) Short() string {
	if v < 1<<16 {
		return strconv.Itoa(int(v))
	}
	return v.Addr().String()
}

// Addr returns the IPv4 address that has the same bits.
func (v Vnode) Addr() netip.Addr {
	var b [4]byte
	binary.BigEndian.PutUint32(b[:], uint32(v))
	return netip.AddrFrom4(b)
}

// A Prefix is the block of vnodes that share their leading bits. The zero Prefix holds every vnode.
type Prefix struct {
	first Vnode
	bits  uint8
}

// Prefix returns the block of vnodes that share v's leading bits. A length outside 0 to 32 is
// taken as the nearest one within.
func (v Vnode) Prefix(bits int) Prefix {
	bits = min(max(bits, 0), VnodeBits)
	return Prefix{first: v &^ (^Vnode(0) >> bits), bits: uint8(bits)}
}

// ParsePrefix reads "VNODE/BITS", or a single vnode.
func ParsePrefix(s string) (Prefix, error) {
	first, length, hasLength := strings.Cut(s, "/")
	v, err := ParseVnode(first)
	if err != nil {
		return Prefix{}, err
	}
	if !hasLength {
		return v.Prefix(VnodeBits), nil
	}
	bits, err := strconv.ParseUint(length, 10, 8)
	if err != nil || bits > VnodeBits {
		return Prefix{}, fmt.Errorf("vnode prefix %q needs a length from 0 to 32", s)
	}
	p := v.Prefix(int(bits))
	if p.first != v {
		return Prefix{}, fmt.Errorf("vnode prefix %q has bits set past its length; did you mean %s?", s, p)
	}
	return p, nil
}

// First returns the lowest vnode in p.
func (p Prefix) First() Vnode { return p.first }

// Bits returns the length of p.
func (p Prefix) Bits() int { return int(p.bits) }

// Contains reports whether v is in p.
func (p Prefix) Contains(v Vnode) bool { return v&^(^Vnode(0)>>p.bits) == p.first }

// Covers reports whether every vnode of q is in p.
func (p Prefix) Covers(q Prefix) bool { return p.bits <= q.bits && p.Contains(q.first) }

// Slice cuts p into equal blocks that are so many bits longer, and returns the one at an index. It returns
// false if there is no such block.
func (p Prefix) Slice(bits int, index uint32) (Prefix, bool) {
	length := p.Bits() + bits
	if bits < 0 || length > VnodeBits || uint64(index) >= 1<<bits {
		return Prefix{}, false
	}
	return Prefix{first: p.first | Vnode(index)<<(VnodeBits-length), bits: uint8(length)}, true
}

// IP returns the IPv4 prefix that has the same bits.
func (p Prefix) IP() netip.Prefix { return netip.PrefixFrom(p.first.Addr(), p.Bits()) }

// String writes a single vnode in decimal, and a block like an IPv4 prefix.
func (p Prefix) String() string {
	if p.bits == VnodeBits {
		return strconv.FormatUint(uint64(p.first), 10)
	}
	return p.IP().String()
}

package wire

import (
	"encoding/binary"
	"net/netip"
)

// Sizes of an IPv4 packet.
const (
	IPv4HeaderLen = 20 // without options
	IPv4MaxLen    = 65535
)

// Flags, in byte 6 of the header.
const (
	rerouted      = 0x80 // which RFC 791 reserves
	dontFragment  = 0x40
	moreFragments = 0x20
)

// An IPProtocol is an IP protocol number. ICING, SNAPP and WRAP name their payloads by these too.
type IPProtocol uint8

// The protocols that Waymark looks into.
const (
	ProtocolICMP     IPProtocol = 1
	ProtocolTCP      IPProtocol = 6
	ProtocolUDP      IPProtocol = 17
	ProtocolFragment IPProtocol = 44 // within WRAP
	ProtocolNone     IPProtocol = 59 // "no next header"
	ProtocolHost     IPProtocol = 61 // between Waymark's hosts; IANA has it for "any host internal protocol"
	ProtocolSNAPP    IPProtocol = 253
	ProtocolWRAP     IPProtocol = 254
)

// IPv4 is a view of an IPv4 packet (RFC 791), without link padding.
type IPv4 []byte

// ParseIPv4 checks the version, lengths and header checksum of the packet that b starts with.
func ParseIPv4(b []byte) (IPv4, error) {
	if len(b) < IPv4HeaderLen {
		return nil, ErrTruncated
	}
	p := IPv4(b)
	headerLen, totalLen := p.HeaderLen(), p.TotalLen()
	switch {
	case b[0]>>4 != 4:
		return nil, ErrVersion
	case headerLen < IPv4HeaderLen || totalLen < headerLen:
		return nil, ErrLength
	case totalLen > len(b):
		return nil, ErrTruncated
	case p.headerSum() != 0xffff:
		return nil, ErrChecksum
	}
	return p[:totalLen], nil
}

// IsPlainIPv4 reports whether h is an IPv4 header without options, whose checksum is right. It is a
// quicker way through most of [ParseIPv4], which leaves the total length to be checked.
func IsPlainIPv4(h *[IPv4HeaderLen]byte) bool { return h[0] == 0x45 && fixedSum(h)%0xffff == 0 }

// An IPv4Header holds the fields of a header without options that may not be fragmented.
type IPv4Header struct {
	Src, Dst netip.Addr // must be IPv4 addresses
	TTL      uint8
	Protocol IPProtocol
}

// Put writes the header over the start of packet, whose whole length it takes as the total length.
func (h *IPv4Header) Put(packet []byte) {
	// The checksum is of the words at hand. To read back what was just written would stall the CPU.
	be := binary.BigEndian
	start, rest := 0x4500<<16|uint32(uint16(len(packet))), uint32(h.TTL)<<24|uint32(h.Protocol)<<16
	src, dst := be.Uint32(new(h.Src.As4())[:]), be.Uint32(new(h.Dst.As4())[:])
	sum := fold(uint64(start) + dontFragment<<8 + uint64(rest) + uint64(src) + uint64(dst))
	be.PutUint64(packet, uint64(start)<<32|dontFragment<<8)
	be.PutUint64(packet[8:], uint64(rest|uint32(^sum))<<32|uint64(src))
	be.PutUint32(packet[16:], dst)
}

// HeaderLen returns the length of the header, with its options.
func (p IPv4) HeaderLen() int { return int(p[0]&0x0f) * 4 }

// DSCP returns the six bits of the packet's class of service.
func (p IPv4) DSCP() uint8 { return p[1] >> 2 }

// SetDSCP writes them, and leaves those of ECN.
func (p IPv4) SetDSCP(dscp uint8) { p[1] = dscp<<2 | p[1]&3 }

// TotalLen returns the length that the header gives the packet.
func (p IPv4) TotalLen() int { return int(binary.BigEndian.Uint16(p[2:4])) }

// IsFragment reports whether p is a piece of a larger packet.
func (p IPv4) IsFragment() bool { return binary.BigEndian.Uint16(p[6:8])&0x3fff != 0 }

// MayFragment reports whether the flag "don't fragment" is clear.
func (p IPv4) MayFragment() bool { return p[6]&dontFragment == 0 }

// IsRerouted reports whether the reserved flag is set. On a SNAPP SETUP it means that the packet began its way as a pinned flow.
func (p IPv4) IsRerouted() bool { return p[6]&rerouted != 0 }

// SetRerouted writes that flag, and leaves the checksum to [IPv4.Seal].
func (p IPv4) SetRerouted(is bool) {
	if p[6] &^= rerouted; is {
		p[6] |= rerouted
	}
}

// Fragment returns where in the whole payload that of p starts, and whether more follows it.
func (p IPv4) Fragment() (offset int, more bool) {
	return 8 * int(binary.BigEndian.Uint16(p[6:8])&0x1fff), p[6]&moreFragments != 0
}

// SetFragment is the reverse of Fragment, and clears the other flags. The offset is a multiple of 8.
func (p IPv4) SetFragment(offset int, more bool) {
	if binary.BigEndian.PutUint16(p[6:8], uint16(offset/8)); more {
		p[6] |= moreFragments
	}
}

// ID returns the number that the fragments of one packet share.
func (p IPv4) ID() uint16 { return binary.BigEndian.Uint16(p[4:6]) }

// SetID writes that number.
func (p IPv4) SetID(id uint16) { binary.BigEndian.PutUint16(p[4:6], id) }

// Options returns the rest of the header, in place.
func (p IPv4) Options() []byte { return p[IPv4HeaderLen:p.HeaderLen()] }

// TTL returns the time to live.
func (p IPv4) TTL() uint8 { return p[8] }

// SetTTL writes the time to live, and leaves the checksum to [IPv4.Seal].
func (p IPv4) SetTTL(ttl uint8) { p[8] = ttl }

// Protocol returns the protocol of the payload.
func (p IPv4) Protocol() IPProtocol { return IPProtocol(p[9]) }

// Src returns the source address.
func (p IPv4) Src() netip.Addr { return netip.AddrFrom4([4]byte(p[12:16])) }

// Dst returns the destination address.
func (p IPv4) Dst() netip.Addr { return netip.AddrFrom4([4]byte(p[16:20])) }

// SetSrc writes the source address, and leaves the checksum to [IPv4.Seal].
func (p IPv4) SetSrc(a netip.Addr) { *(*[4]byte)(p[12:16]) = a.As4() }

// SetDst writes the destination address, and leaves the checksum to [IPv4.Seal].
func (p IPv4) SetDst(a netip.Addr) { *(*[4]byte)(p[16:20]) = a.As4() }

// Payload returns what follows the header.
func (p IPv4) Payload() []byte { return p[p.HeaderLen():] }

// DecrementTTL lowers a positive TTL by one, and adjusts the checksum (RFC 1624, equation 3).
func (p IPv4) DecrementTTL() {
	word := binary.BigEndian.Uint32(p[8:12]) // TTL, protocol and checksum
	sum := ^word&0xffff + 0xfeff
	binary.BigEndian.PutUint32(p[8:12], (word-1<<24)&^0xffff|^(sum+sum>>16)&0xffff)
}

// Seal sets the total length to that of the view, and computes the checksum anew.
func (p IPv4) Seal() {
	binary.BigEndian.PutUint16(p[2:4], uint16(len(p)))
	p[10], p[11] = 0, 0
	binary.LittleEndian.PutUint16(p[10:12], ^p.headerSum())
}

// headerSum returns the ones' complement sum of the header, with its two bytes swapped: the sum
// can be taken in either byte order (RFC 1071 §2).
func (p IPv4) headerSum() uint16 {
	sum := fixedSum((*[IPv4HeaderLen]byte)(p))
	for i := IPv4HeaderLen; i < p.HeaderLen(); i += 4 {
		sum += uint64(binary.LittleEndian.Uint32(p[i:]))
	}
	return fold(sum)
}

// fold reduces a sum of up to 15 words of 32 bits to their ones' complement sum.
func fold(sum uint64) uint16 {
	sum = sum&0xffff + sum>>16
	sum = sum&0xffff + sum>>16
	return uint16(sum + sum>>16)
}

// fixedSum adds up a header without options. Modulo 0xffff, that is its ones' complement sum.
func fixedSum(h *[IPv4HeaderLen]byte) uint64 {
	a, b := binary.LittleEndian.Uint64(h[:]), binary.LittleEndian.Uint64(h[8:])
	return a>>32 + a&0xffffffff + b>>32 + b&0xffffffff + uint64(binary.LittleEndian.Uint32(h[16:]))
}

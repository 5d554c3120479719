package wire

import (
	"encoding/binary"
	"net/netip"
)

// Checksum returns the Internet checksum (RFC 1071) of b. It is zero if b holds its own, right one.
func Checksum(b []byte) uint16 {
	var sum uint64
	for ; len(b) >= 4; b = b[4:] {
		sum += uint64(binary.BigEndian.Uint32(b))
	}
	var last [4]byte
	copy(last[:], b)
	for sum += uint64(binary.BigEndian.Uint32(last[:])); sum > 0xffff; {
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}

// TransportChecksum is [Checksum] for a whole TCP segment or UDP datagram, with the pseudo-header of two IPv4 addresses.
func TransportChecksum(src, dst netip.Addr, protocol IPProtocol, b []byte) uint16 {
	be := binary.BigEndian
	addresses := uint64(be.Uint32(new(src.As4())[:])) + uint64(be.Uint32(new(dst.As4())[:]))
	return ^fold(addresses + uint64(protocol) + uint64(len(b)) + uint64(^Checksum(b)))
}

package wire

import (
	"cmp"
	"encoding/binary"
	"net/netip"
)

// UDPHeaderLen is the length of a UDP header.
const UDPHeaderLen = 8

// UDP is a view of a UDP datagram (RFC 768).
type UDP []byte

// ParseUDP checks the length of the datagram that b starts with. It does not check the checksum.
func ParseUDP(b []byte) (UDP, error) {
	if len(b) < UDPHeaderLen {
		return nil, ErrTruncated
	}
	switch n := UDP(b).Len(); {
	case n < UDPHeaderLen:
		return nil, ErrLength
	case n > len(b):
		return nil, ErrTruncated
	default:
		return b[:n], nil
	}
}

// PutUDP writes a header without a checksum over the start of datagram.
func PutUDP(datagram []byte, srcPort, dstPort uint16) {
	binary.BigEndian.PutUint64(datagram, uint64(srcPort)<<48|uint64(dstPort)<<32|uint64(uint16(len(datagram)))<<16)
}

// SrcPort returns the source port.
func (d UDP) SrcPort() uint16 { return binary.BigEndian.Uint16(d[0:2]) }

// DstPort returns the destination port.
func (d UDP) DstPort() uint16 { return binary.BigEndian.Uint16(d[2:4]) }

// Len returns the length that the header gives the datagram.
func (d UDP) Len() int { return int(binary.BigEndian.Uint16(d[4:6])) }

// Payload returns what follows the header.
func (d UDP) Payload() []byte { return d[UDPHeaderLen:] }

// Seal writes the checksum for two addresses.
func (d UDP) Seal(src, dst netip.Addr) {
	clear(d[6:8])
	binary.BigEndian.PutUint16(d[6:8], cmp.Or(TransportChecksum(src, dst, ProtocolUDP, d), 0xffff))
}

// IsIntact reports whether the checksum is right for two addresses, or there is none.
func (d UDP) IsIntact(src, dst netip.Addr) bool {
	return d[6]|d[7] == 0 || TransportChecksum(src, dst, ProtocolUDP, d) == 0
}

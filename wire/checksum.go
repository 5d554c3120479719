package wire

import "encoding/binary"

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

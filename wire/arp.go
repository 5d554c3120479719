package wire

import (
	"encoding/binary"
	"net/netip"
)

// ARPLen is the length of an ARP packet for IPv4 over Ethernet.
const ARPLen = 28

// arpKinds starts every such packet: the types of the two kinds of address, and their lengths.
const arpKinds = "\x00\x01\x08\x00\x06\x04"

// An ARPOperation says whether a packet asks or answers.
type ARPOperation uint16

// The operations.
const (
	ARPRequest ARPOperation = 1
	ARPReply   ARPOperation = 2
)

// ARP holds the fields of an ARP packet (RFC 826). It is too small to be worth a view.
type ARP struct {
	Operation            ARPOperation
	SenderMAC, TargetMAC MAC
	Sender, Target       netip.Addr // must be IPv4 addresses
}

// ParseARP reads the request or reply that b starts with.
func ParseARP(b []byte) (ARP, error) {
	if len(b) < ARPLen {
		return ARP{}, ErrTruncated
	}
	a := ARP{
		Operation: ARPOperation(binary.BigEndian.Uint16(b[6:])),
		SenderMAC: MAC(b[8:]), Sender: netip.AddrFrom4([4]byte(b[14:])),
		TargetMAC: MAC(b[18:]), Target: netip.AddrFrom4([4]byte(b[24:])),
	}
	if string(b[:len(arpKinds)]) != arpKinds || a.Operation != ARPRequest && a.Operation != ARPReply {
		return ARP{}, ErrType
	}
	return a, nil
}

// Put writes the packet over the start of b.
func (a *ARP) Put(b []byte) {
	copy(b, arpKinds)
	binary.BigEndian.PutUint16(b[6:], uint16(a.Operation))
	*(*MAC)(b[8:]), *(*[4]byte)(b[14:]) = a.SenderMAC, a.Sender.As4()
	*(*MAC)(b[18:]), *(*[4]byte)(b[24:]) = a.TargetMAC, a.Target.As4()
}

package ipv4

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"

	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/wire"
)

// Of ICMP (RFC 792).
const (
	icmpHeaderLen = 8
	maxErrorLen   = 576 // RFC 1812 §4.3.2.3
	ownTTL        = 64

	internetworkControl = 6 << 3 // the precedence of errors (RFC 1812 §4.3.2.5)

	typeEchoReply        = 0
	typeUnreachable      = 3
	typeEchoRequest      = 8
	typeTimeExceeded     = 11
	typeParameterProblem = 12

	// errorTypes has a bit for each type that reports an error. Unknown types are taken for errors too.
	errorTypes = 1<<typeUnreachable | 1<<4 | 1<<5 | 1<<typeTimeExceeded | 1<<typeParameterProblem
	lastType   = 18

	codeNoNetwork           = 0
	codeNoHost              = 1
	codeNoProtocol          = 2
	codeNoPort              = 3
	codeFragmentationNeeded = 4
	codeProhibited          = 13
)

// A Complaint is the header of an ICMP error, and its name.
type Complaint struct {
	Name       string
	kind, code uint8
	detail     uint32
}

// ComplaintAbout returns the error that the sender of a dropped packet is due, if any. The MTU is that
// which it was too big for. A packet that is malformed is not looked at.
func ComplaintAbout(own *lookup.Interfaces, ip wire.IPv4, why drop.Reason, mtu int) (c Complaint, due bool) {
	switch {
	case why == drop.TTLExpired:
		c = Complaint{"time exceeded", typeTimeExceeded, 0, 0}
	case why == drop.NoRoute:
		c = Complaint{"network unreachable", typeUnreachable, codeNoNetwork, 0}
	case why == drop.ARPUnanswered:
		c = Complaint{"host unreachable", typeUnreachable, codeNoHost, 0}
	case why == drop.Prohibited:
		c = Complaint{"prohibited", typeUnreachable, codeProhibited, 0}
	case why == drop.TooBig:
		c = Complaint{"fragmentation needed", typeUnreachable, codeFragmentationNeeded, uint32(mtu)} // RFC 1191
	case why == drop.BadOption:
		_, at := CheckOptions(ip)
		c = Complaint{"parameter problem", typeParameterProblem, 0, uint32(at) << 24}
	case why == drop.NoListener && ip.Protocol() == wire.ProtocolUDP:
		c = Complaint{"port unreachable", typeUnreachable, codeNoPort, 0}
	case why == drop.NoListener && ip.Protocol() != wire.ProtocolICMP:
		c = Complaint{"protocol unreachable", typeUnreachable, codeNoProtocol, 0}
	default:
		return c, false
	}
	return c, own.HaveAddress() && mayComplain(own, ip)
}

// mayComplain holds back the errors that could set off more of them (RFC 1812 §4.3.2.7).
func mayComplain(own *lookup.Interfaces, ip wire.IPv4) bool {
	offset, _ := ip.Fragment()
	if _, fault := CheckAddresses(own, ip); fault != drop.NoVerdict || offset > 0 {
		return false
	}
	payload := ip.Payload()
	return ip.Protocol() != wire.ProtocolICMP || len(payload) > 0 && payload[0] <= lastType && errorTypes>>payload[0]&1 == 0
}

// Replace turns a packet into the error about it, and reports whether its buffer had room.
func (c Complaint) Replace(p *stage.Packet, from netip.Addr) bool {
	const headersLen = wire.IPv4HeaderLen + icmpHeaderLen
	to := wire.IPv4(p.Bytes()).Src()
	if p.Narrow(0, min(int(p.Len), maxErrorLen-headersLen)); !p.Prepend(headersLen) {
		return false
	}
	binary.BigEndian.PutUint64(p.Bytes()[wire.IPv4HeaderLen:], uint64(c.kind)<<56|uint64(c.code)<<48|uint64(c.detail))
	sealICMP(p, from, to, internetworkControl)
	return true
}

// AnswerEcho turns a packet for the forwarder itself into its answer, or returns why it gets none.
func AnswerEcho(p *stage.Packet) (fault drop.Reason) {
	ip := wire.IPv4(p.Bytes())
	switch message := ip.Payload(); {
	case ip.IsFragment():
		return drop.Fragment
	case ip.Protocol() != wire.ProtocolICMP:
		return drop.NoListener
	case len(message) < icmpHeaderLen:
		return drop.Truncated
	case message[0] != typeEchoRequest:
		return drop.NoListener
	case wire.Checksum(message) != 0:
		return drop.BadChecksum
	default:
		message[0] = typeEchoReply
		p.Narrow(len(ip.Options()), wire.IPv4HeaderLen+len(message))
		sealICMP(p, ip.Dst(), ip.Src(), ip.DSCP())
		return drop.NoVerdict
	}
}

// sealICMP writes the IPv4 header before a message, and both checksums.
func sealICMP(p *stage.Packet, from, to netip.Addr, dscp uint8) {
	ip, header := wire.IPv4(p.Bytes()), wire.IPv4Header{Src: from, Dst: to, TTL: ownTTL, Protocol: wire.ProtocolICMP}
	header.Put(ip)
	ip.SetFragment(0, false) // for nobody here would hear that it was too big
	ip.SetDSCP(dscp)
	ip.SetID(uint16(rand.Uint32()))
	ip.Seal()
	message := ip.Payload()
	clear(message[2:4])
	binary.BigEndian.PutUint16(message[2:], wire.Checksum(message))
	p.Protocol = stage.IPv4
}

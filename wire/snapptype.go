package wire

import (
	"fmt"
	"strings"
)

// A SNAPPType says what routers do with a SNAPP packet.
type SNAPPType uint8

// The types of SNAPP packet. Each variant has a SETUP and a USE.
const (
	SNAPPSetup            SNAPPType = 0 // route it, and record the decision in a segment
	SNAPPUse              SNAPPType = 1 // check the segment, and follow it
	SNAPPFlowSetup        SNAPPType = 2
	SNAPPFlowUse          SNAPPType = 3
	SNAPPAnonymousSetup   SNAPPType = 4
	SNAPPAnonymousUse     SNAPPType = 5
	SNAPPAccountableSetup SNAPPType = 6
	SNAPPAccountableUse   SNAPPType = 7
	SNAPPFlowOnly         SNAPPType = 8 // a flow ID stands in for the embedding
	SNAPPReply            SNAPPType = 9 // it follows the way back to an anonymous sender
)

// The sizes of what a slot can hold after its segment.
const (
	SealedKeyLen = 64 // in an accountable SETUP
	PacketMACLen = 8  // in an accountable USE
)

var snappLayouts = [16]struct {
	slot, extension uint8 // their lengths, but for that of a certificate
	variant         SNAPPVariant
}{
	SNAPPSetup:            {SegmentLen, 0, SNAPPPlain},
	SNAPPUse:              {SegmentLen, 0, SNAPPPlain},
	SNAPPFlowSetup:        {SegmentLen, flagsLen + flowIDLen, SNAPPCached},
	SNAPPFlowUse:          {SegmentLen, flagsLen + flowIDLen, SNAPPCached},
	SNAPPAnonymousSetup:   {2 * SegmentLen, sealedAddressLen, SNAPPAnonymous},
	SNAPPAnonymousUse:     {2 * SegmentLen, sealedAddressLen, SNAPPAnonymous},
	SNAPPAccountableSetup: {SegmentLen + SealedKeyLen, signatureLen + 2, SNAPPAccountable},
	SNAPPAccountableUse:   {SegmentLen + PacketMACLen, flagsLen + 1 + senderIDLen, SNAPPAccountable},
	SNAPPFlowOnly:         {0, 0, SNAPPCached},
	SNAPPReply:            {SegmentLen, sealedAddressLen, SNAPPAnonymous},
}

// Variant returns the variant that a type belongs to.
func (t SNAPPType) Variant() SNAPPVariant { return snappLayouts[t&0x0f].variant }

// IsSetup reports whether t is the SETUP of any variant.
func (t SNAPPType) IsSetup() bool { return t == t.Variant().Setup() }

// IsUse reports whether t is the USE of any variant.
func (t SNAPPType) IsUse() bool { return t == t.Variant().Use() }

// SlotLen returns how many bytes each router has in the header.
func (t SNAPPType) SlotLen() int { return int(snappLayouts[t&0x0f].slot) }

// HeaderLen returns the length of a header with so many slots, leaving out any certificate.
func (t SNAPPType) HeaderLen(slots int) int {
	return SNAPPFixedLen + t.SlotLen()*slots + int(snappLayouts[t&0x0f].extension)
}

func (t SNAPPType) String() string {
	if t > SNAPPReply {
		return fmt.Sprintf("type %d", uint8(t))
	}
	return [...]string{
		"SETUP", "USE", "FLOW-SETUP", "FLOW-USE", "ANONYMOUS-SETUP", "ANONYMOUS-USE",
		"ACCOUNTABLE-SETUP", "ACCOUNTABLE-USE", "FLOW-ONLY", "REPLY",
	}[t]
}

// A SNAPPVariant is one of the ways to use SNAPP, among which the sender chooses.
type SNAPPVariant uint8

// The variants, with their sections of the paper.
const (
	SNAPPPlain       SNAPPVariant = iota // §4
	SNAPPCached                          // §4.6
	SNAPPAnonymous                       // §5.1
	SNAPPAccountable                     // §5.2
)

// Setup returns the variant's SETUP.
func (v SNAPPVariant) Setup() SNAPPType { return SNAPPType(2 * v) }

// Use returns the variant's USE.
func (v SNAPPVariant) Use() SNAPPType { return SNAPPType(2*v + 1) }

func (v SNAPPVariant) String() string {
	if v > SNAPPAccountable {
		return fmt.Sprintf("variant %d", uint8(v))
	}
	return [...]string{"plain", "cached", "anonymous", "accountable"}[v]
}

// ParseSNAPPVariant is the reverse of [SNAPPVariant.String]. It ignores letter case.
func ParseSNAPPVariant(text string) (SNAPPVariant, error) {
	for v := range SNAPPAccountable + 1 {
		if strings.EqualFold(text, v.String()) {
			return v, nil
		}
	}
	return 0, fmt.Errorf("%.40q is not plain, cached, anonymous or accountable", text)
}

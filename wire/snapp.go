package wire

import (
	"encoding/binary"
	"fmt"
)

// Constants of the SNAPP format.
const (
	SNAPPVersion     = 1
	SNAPPFixedLen    = 8
	SNAPPMaxSegments = 255
	SegmentLen       = 4
)

// A SNAPPType says what routers do with a SNAPP packet.
type SNAPPType uint8

// The types of SNAPP packet.
const (
	SNAPPSetup SNAPPType = 0 // route it, and record the decision in a segment
	SNAPPUse   SNAPPType = 1 // check the segment, and follow it
)

func (t SNAPPType) String() string {
	switch t {
	case SNAPPSetup:
		return "SETUP"
	case SNAPPUse:
		return "USE"
	}
	return fmt.Sprintf("type %d", uint8(t))
}

// SNAPP is a view of a SNAPP header and its payload, which are the payload of an IPv4 packet.
type SNAPP []byte

// SNAPPHeaderLen returns the length of a header with so many segments.
func SNAPPHeaderLen(segments int) int { return SNAPPFixedLen + SegmentLen*segments }

// ParseSNAPP checks the version, type, pointer and segment count.
func ParseSNAPP(b []byte) (SNAPP, error) {
	p := SNAPP(b)
	switch {
	case len(b) < SNAPPFixedLen:
		return nil, ErrTruncated
	case b[0]>>4 != SNAPPVersion:
		return nil, ErrVersion
	case p.Type() > SNAPPUse:
		return nil, ErrType
	case p.Pointer() > p.Count():
		return nil, ErrIndex
	case len(b) < SNAPPHeaderLen(p.Count()):
		return nil, ErrTruncated
	}
	return p, nil
}

// AppendSNAPP appends a header with pointer and S at zero, and then the payload, to b.
func AppendSNAPP(b []byte, t SNAPPType, next IPProtocol, segments []Segment, payload []byte) ([]byte, error) {
	switch {
	case t > SNAPPUse:
		return b, ErrType
	case len(segments) > SNAPPMaxSegments:
		return b, fmt.Errorf("%d segments are over SNAPP's limit of %d", len(segments), SNAPPMaxSegments)
	}
	b = append(b, SNAPPVersion<<4|byte(t), byte(next), 0, byte(len(segments)), 0, 0, 0, 0)
	for _, s := range segments {
		b = binary.BigEndian.AppendUint32(b, uint32(s))
	}
	return append(b, payload...), nil
}

// Type returns the packet type.
func (p SNAPP) Type() SNAPPType { return SNAPPType(p[0] & 0x0f) }

// SetType writes the packet type.
func (p SNAPP) SetType(t SNAPPType) { p[0] = SNAPPVersion<<4 | byte(t) }

// NextProtocol returns the protocol of the payload.
func (p SNAPP) NextProtocol() IPProtocol { return IPProtocol(p[1]) }

// Pointer returns the index of the next router's segment. It is Count when none is left.
func (p SNAPP) Pointer() int { return int(p[2]) }

// SetPointer writes the segment pointer.
func (p SNAPP) SetPointer(i int) { p[2] = byte(i) }

// Count returns the number of segments.
func (p SNAPP) Count() int { return int(p[3]) }

// SetCount writes the number of segments. The view must have room for them.
func (p SNAPP) SetCount(n int) { p[3] = byte(n) }

// S returns the segment by which the previous router forwarded the packet.
func (p SNAPP) S() Segment { return Segment(binary.BigEndian.Uint32(p[4:8])) }

// SetS writes S.
func (p SNAPP) SetS(s Segment) { binary.BigEndian.PutUint32(p[4:8], uint32(s)) }

// Segment returns segment i.
func (p SNAPP) Segment(i int) Segment {
	return Segment(binary.BigEndian.Uint32(p[SNAPPHeaderLen(i):SNAPPHeaderLen(i+1)]))
}

// SetSegment writes segment i.
func (p SNAPP) SetSegment(i int, s Segment) {
	binary.BigEndian.PutUint32(p[SNAPPHeaderLen(i):SNAPPHeaderLen(i+1)], uint32(s))
}

// Predecessor returns the segment before the pointer, or zero at the start of the path. It differs
// from S when the previous router has just replaced its segment (SNAPP §4.5).
func (p SNAPP) Predecessor() Segment {
	if p.Pointer() == 0 {
		return 0
	}
	return p.Segment(p.Pointer() - 1)
}

// Advance moves the pointer on to the next router, and sets S to the segment that it will chain to.
func (p SNAPP) Advance(s Segment) {
	p.SetS(s)
	p[2]++
}

// Segments returns a copy of all the segments.
func (p SNAPP) Segments() []Segment {
	segments := make([]Segment, p.Count())
	for i := range segments {
		segments[i] = p.Segment(i)
	}
	return segments
}

// Payload returns what follows the header.
func (p SNAPP) Payload() []byte { return p[SNAPPHeaderLen(p.Count()):] }

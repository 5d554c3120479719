package wire

import (
	"encoding/binary"
	"iter"
	"time"
)

// Constants of the format of a [SAVE] datagram.
const (
	// SAVEPort is the UDP port that it is sent to.
	SAVEPort    = 35000
	SAVEVersion = 1

	SAVEMaxLen    = 1232
	SAVEHeaderLen = 28
	SAVETagLen    = 16
	SAVEMaxTags   = 16

	// SAVELifetimeUnit is that of a [SAVEElement]'s lifetime.
	SAVELifetimeUnit = 100 * time.Millisecond
)

const (
	saveMagic      = "SAVE"
	saveUpdateLen  = 8
	saveElementLen = 20
	saveAppendable = 1
)

// SAVE is a view of the UDP payload that one SAVE router sends to the next: a header, some updates, and a tag for each router
// that may be the next.
type SAVE []byte

// A SAVESender is the first eight bytes of the sender's public key.
type SAVESender [8]byte

// A SAVEHeader holds the fields that are about a whole datagram.
type SAVEHeader struct {
	Sender SAVESender
	// Stamp is the sender's clock, in nanoseconds. It rises with each datagram.
	Stamp uint64
	// Epoch changes when the sender has forgotten, or has not yet heard, what some peer has told it.
	Epoch uint32
	Tags  int
}

// A SAVETag authenticates a datagram to the router whose public key starts with Receiver.
type SAVETag struct {
	Receiver [4]byte
	MAC      [12]byte
}

// IsSAVE reports whether a UDP datagram, which may be cut short, is for SAVE. Others that happen to use its port are not.
func IsSAVE(udp []byte) bool {
	const end = UDPHeaderLen + len(saveMagic)
	return len(udp) >= end && UDP(udp).DstPort() == SAVEPort && string(udp[UDPHeaderLen:end]) == saveMagic
}

// ParseSAVE checks a whole UDP payload, with all its updates. It ignores the reserved bits.
func ParseSAVE(b []byte) (SAVE, error) {
	switch {
	case len(b) <= len(saveMagic):
		return nil, ErrTruncated
	case string(b[:len(saveMagic)]) != saveMagic:
		return nil, ErrType
	case b[4] != SAVEVersion:
		return nil, ErrVersion
	case len(b) < SAVEHeaderLen || len(b) < SAVEHeaderLen+SAVETagLen*int(b[5]):
		return nil, ErrTruncated
	case len(b) > SAVEMaxLen || b[5] == 0 || b[5] > SAVEMaxTags:
		return nil, ErrLength
	}
	for rest := SAVE(b).Covered()[SAVEHeaderLen:]; len(rest) > 0; {
		u, err := parseSAVEUpdate(rest)
		if err != nil {
			return nil, err
		}
		rest = rest[len(u):]
	}
	return b, nil
}

// Put writes the header over the start of a datagram.
func (h *SAVEHeader) Put(d []byte) {
	d = append(append(d[:0], saveMagic...), SAVEVersion, byte(h.Tags), 0, 0)
	binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(append(d, h.Sender[:]...), h.Stamp), h.Epoch)
}

// Header returns the header.
func (d SAVE) Header() SAVEHeader {
	return SAVEHeader{SAVESender(d[8:]), binary.BigEndian.Uint64(d[16:]), binary.BigEndian.Uint32(d[24:]), int(d[5])}
}

// Covered returns all that comes before the tags.
func (d SAVE) Covered() []byte { return d[:len(d)-SAVETagLen*int(d[5])] }

// Tag returns one of the tags.
func (d SAVE) Tag(i int) SAVETag {
	tag := d[len(d.Covered())+SAVETagLen*i:]
	return SAVETag{[4]byte(tag), [12]byte(tag[4:])}
}

// Append appends the tag to a datagram.
func (t *SAVETag) Append(d []byte) []byte { return append(append(d, t.Receiver[:]...), t.MAC[:]...) }

// Updates returns the updates, in order.
func (d SAVE) Updates() iter.Seq[SAVEUpdate] {
	return func(yield func(SAVEUpdate) bool) {
		for rest := SAVEUpdate(d.Covered()[SAVEHeaderLen:]); len(rest) > 0; {
			length := SAVEUpdateLen(rest.Len())
			if !yield(rest[:length]) {
				return
			}
			rest = rest[length:]
		}
	}
}

// A SAVEUpdate is a view of one update (§IV.A of the paper). Its address space vector says that packets from each element go to
// the destination by way of the next. If it is appendable, those of the last come straight from the sender. If not, the last is there
// only to say where the others belong.
type SAVEUpdate []byte

// A SAVEElement is one entry of an address space vector. Its times are on the clock of the router that it names.
type SAVEElement struct {
	Space SAVESpace
	// Sent is when that router wrote it, and Changed when that router's next hops last changed.
	Sent, Changed SAVETime
	Lifetime      uint16
	// Scope is the length of the destination when the router wrote it. Splitting makes the destination longer.
	Scope uint8
}

// SAVEUpdateLen returns the length of an update with so many elements.
func SAVEUpdateLen(elements int) int { return saveUpdateLen + saveElementLen*elements }

func parseSAVEUpdate(b []byte) (SAVEUpdate, error) {
	u := SAVEUpdate(b)
	switch {
	case len(b) < saveUpdateLen || len(b) < SAVEUpdateLen(u.Len()):
		return nil, ErrTruncated
	case !u.Destination().isValid() || u.Len() == 0 || u.Len() == 1 && !u.Appendable():
		return nil, ErrLength
	}
	for i := range u.Len() {
		if e := u.Element(i); !e.Space.isValid() || int(e.Scope) > u.Destination().Bits() || e.Sent.Before(e.Changed) {
			return nil, ErrLength
		}
	}
	return u[:SAVEUpdateLen(u.Len())], nil
}

// AppendSAVEUpdate appends the start of an update, which so many elements must follow.
func AppendSAVEUpdate(d []byte, destination SAVESpace, appendable bool, elements uint8) []byte {
	word := uint64(destination.Of(0)) | uint64(elements)
	if appendable {
		word |= saveAppendable << 16
	}
	return binary.BigEndian.AppendUint64(d, word)
}

// Destination returns the destination address space.
func (u SAVEUpdate) Destination() SAVESpace { return SAVESpace(binary.BigEndian.Uint64(u)).Of(0) }

// Appendable returns that flag.
func (u SAVEUpdate) Appendable() bool { return u[5]&saveAppendable != 0 }

// Len returns the number of elements.
func (u SAVEUpdate) Len() int { return int(u[7]) }

// Element returns one of them. The first is the farthest away.
func (u SAVEUpdate) Element(i int) SAVEElement {
	be, e := binary.BigEndian, u[SAVEUpdateLen(i):][:saveElementLen]
	return SAVEElement{SAVESpace(be.Uint64(e)), SAVETime(be.Uint32(e[8:])), SAVETime(be.Uint32(e[12:])), be.Uint16(e[16:]), e[18]}
}

// Append appends the element to an update.
func (e *SAVEElement) Append(d []byte) []byte {
	be := binary.BigEndian
	d = be.AppendUint64(be.AppendUint64(d, uint64(e.Space)), uint64(e.Sent)<<32|uint64(e.Changed))
	return be.AppendUint32(d, uint32(e.Lifetime)<<16|uint32(e.Scope)<<8)
}

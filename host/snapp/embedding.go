package snapp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/waymark-net/waymark/wire"
)

const embeddingVersion = 1

var errEmbedding = errors.New("the embedding is malformed")

// An Embedding is a path as its routers have written it. The receiver returns it to the sender.
type Embedding struct {
	Variant  wire.SNAPPVariant
	Segments []wire.Segment
	// Address is that of an anonymous sender.
	Address wire.SealedAddress
	// Keys has each router's session key for an accountable sender.
	Keys [][wire.SealedKeyLen]byte
}

func (e Embedding) check() error {
	keys := 0
	if e.Variant == wire.SNAPPAccountable {
		keys = len(e.Segments)
	}
	if e.Variant > wire.SNAPPAccountable || len(e.Segments) > wire.SNAPPMaxSegments || len(e.Keys) != keys {
		return fmt.Errorf("%w: %d segments and %d keys, of the %s variant", errEmbedding, len(e.Segments), len(e.Keys), e.Variant)
	}
	return nil
}

// MarshalBinary implements [encoding.BinaryMarshaler].
func (e Embedding) MarshalBinary() ([]byte, error) {
	if err := e.check(); err != nil {
		return nil, err
	}
	b := appendSegments([]byte{embeddingVersion<<4 | byte(e.Variant)}, e.Segments)
	if e.Variant == wire.SNAPPAnonymous {
		b = append(b, e.Address[:]...)
	}
	for i := range e.Keys {
		b = append(b, e.Keys[i][:]...)
	}
	return b, nil
}

// UnmarshalBinary implements [encoding.BinaryUnmarshaler].
func (e *Embedding) UnmarshalBinary(b []byte) error {
	if len(b) == 0 {
		return fmt.Errorf("%w: it is empty", errEmbedding)
	}
	read := Embedding{Variant: wire.SNAPPVariant(b[0] & 0x0f)}
	segments, rest, whole := cutSegments(b[1:])
	switch read.Segments = segments; {
	case b[0]>>4 != embeddingVersion:
		return fmt.Errorf("%w: its version is %d, and not %d", errEmbedding, b[0]>>4, embeddingVersion)
	case read.Variant > wire.SNAPPAccountable:
		return fmt.Errorf("%w: there is no %s", errEmbedding, read.Variant)
	case !whole:
		return fmt.Errorf("%w: it ends within its segments", errEmbedding)
	case len(rest) != read.tailLen():
		return fmt.Errorf("%w: %d bytes follow its segments, where the %s variant has %d", errEmbedding, len(rest), read.Variant, read.tailLen())
	case read.Variant == wire.SNAPPAnonymous:
		read.Address = wire.SealedAddress(rest)
	default:
		for key := range slices.Chunk(rest, wire.SealedKeyLen) {
			read.Keys = append(read.Keys, [wire.SealedKeyLen]byte(key))
		}
	}
	*e = read
	return nil
}

// tailLen returns how many bytes follow the segments.
func (e *Embedding) tailLen() int {
	switch e.Variant {
	case wire.SNAPPAnonymous:
		return len(e.Address)
	case wire.SNAPPAccountable:
		return wire.SealedKeyLen * len(e.Segments)
	}
	return 0
}

// appendSegments appends their number, and then them.
func appendSegments(b []byte, segments []wire.Segment) []byte {
	b = append(b, byte(len(segments)))
	for _, s := range segments {
		b = binary.BigEndian.AppendUint32(b, uint32(s))
	}
	return b
}

func cutSegments(b []byte) (segments []wire.Segment, rest []byte, whole bool) {
	if len(b) == 0 || len(b) <= wire.SegmentLen*int(b[0]) {
		return nil, nil, false
	}
	end := 1 + wire.SegmentLen*int(b[0])
	for s := range slices.Chunk(b[1:end], wire.SegmentLen) {
		segments = append(segments, wire.Segment(binary.BigEndian.Uint32(s)))
	}
	return segments, b[end:], true
}

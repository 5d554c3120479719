// Package frame carries the messages between hosts, each in the payload of one packet or in pieces. It knows
// nothing of the protocol underneath. docs/wire-formats.md has the layout.
package frame

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
)

const (
	// MaxMessage is the limit on a message.
	MaxMessage = math.MaxUint16
	// Overhead is what a frame adds to a message that is whole.
	Overhead = 1

	version   = 1
	pieceFlag = 1 << 3
	pieceLen  = 7
	maxPieces = math.MaxUint8
)

// A Kind says what a message is for.
type Kind uint8

// The kinds.
const (
	Datagram Kind = iota
	Question
	Answer
)

// ErrMalformed is for a frame, or the message in it.
var ErrMalformed = errors.New("the payload is malformed")

// A Frame is a message, or a piece of one.
type Frame struct {
	Kind Kind
	Data []byte
	// These are set for a piece.
	id           uint32
	index, count uint8
}

// Append appends the frame to b.
func (f Frame) Append(b []byte) []byte {
	lead := version<<4 | byte(f.Kind)
	if f.count == 0 {
		return append(append(b, lead), f.Data...)
	}
	b = binary.BigEndian.AppendUint32(append(b, lead|pieceFlag), f.id)
	return append(append(b, f.index, f.count), f.Data...)
}

// Parse reads a frame in place.
func Parse(b []byte) (Frame, error) {
	if len(b) < Overhead || b[0]>>4 != version || Kind(b[0]%pieceFlag) > Answer {
		return Frame{}, ErrMalformed
	}
	f := Frame{Kind: Kind(b[0] % pieceFlag), Data: b[Overhead:]}
	if b[0]&pieceFlag != 0 {
		if len(b) <= pieceLen || b[5] >= b[6] {
			return Frame{}, ErrMalformed
		}
		f.id, f.index, f.count, f.Data = binary.BigEndian.Uint32(b[1:]), b[5], b[6], b[pieceLen:]
	}
	return f, nil
}

// Count returns how many frames [Send] makes of a message. The room must be more than a piece's header.
func Count(size, room int) int {
	if size <= room {
		return 1
	}
	room += Overhead - pieceLen
	return (size + room - 1) / room
}

// Send has a message transmitted: whole if it has up to room bytes, and otherwise in pieces under a new number.
func Send(k Kind, message []byte, room int, number func() uint32, transmit func(Frame) error) error {
	if len(message) <= room {
		return transmit(Frame{Kind: k, Data: message})
	}
	piece := room + Overhead - pieceLen
	if most := min(MaxMessage, piece*maxPieces); len(message) > most {
		return fmt.Errorf("a message of %d bytes is over the limit of %d", len(message), max(most, 0))
	}
	f := Frame{Kind: k, id: number(), count: uint8(Count(len(message), room))}
	for f.Data = range slices.Chunk(message, piece) {
		if err := transmit(f); err != nil {
			return err
		}
		f.index++
	}
	return nil
}

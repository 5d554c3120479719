package endpoint

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"

	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

// A message travels in one frame or in several, each the payload of an ICING packet. docs/wire-formats.md
// has their layout.
const (
	// Protocol marks such a payload.
	Protocol = wire.ProtocolHost
	// MaxMessage is the limit on a message.
	MaxMessage = math.MaxUint16

	frameVersion = 1
	pieceFlag    = 1 << 3
	wholeLen     = 1
	pieceLen     = 7
	maxPieces    = math.MaxUint8
	// maxPartial is how many messages can wait for more pieces. A newer one displaces the oldest.
	maxPartial = 256
)

type kind uint8

const (
	datagram kind = iota
	question
	answer
)

var errMalformed = errors.New("the payload is malformed")

type frame struct {
	kind kind
	data []byte
	// These are set for a piece.
	id           uint32
	index, count uint8
}

func (f frame) append(b []byte) []byte {
	lead := frameVersion<<4 | byte(f.kind)
	if f.count == 0 {
		return append(append(b, lead), f.data...)
	}
	b = binary.BigEndian.AppendUint32(append(b, lead|pieceFlag), f.id)
	return append(append(b, f.index, f.count), f.data...)
}

func parseFrame(b []byte) (frame, error) {
	if len(b) < wholeLen || b[0]>>4 != frameVersion || kind(b[0]%pieceFlag) > answer {
		return frame{}, errMalformed
	}
	f := frame{kind: kind(b[0] % pieceFlag), data: b[wholeLen:]}
	if b[0]&pieceFlag != 0 {
		if len(b) <= pieceLen || b[5] >= b[6] {
			return frame{}, errMalformed
		}
		f.id, f.index, f.count, f.data = binary.BigEndian.Uint32(b[1:]), b[5], b[6], b[pieceLen:]
	}
	return f, nil
}

// A reassembly puts pieces together. Its zero value is ready, for one goroutine.
type reassembly struct {
	partial map[messageID]*partial
	order   [maxPartial]messageID
	next    int
}

// A messageID has the sender, whom ICING has verified, so nobody can slip a piece into another's message.
type messageID struct {
	from  realm.Name
	id    uint32
	kind  kind
	count uint8
}

type partial struct {
	pieces     [][]byte
	have, size int
}

// add returns a message once it is whole.
func (r *reassembly) add(from realm.Name, f frame) (message []byte, whole bool) {
	if f.count == 0 {
		return f.data, true
	}
	id := messageID{from, f.id, f.kind, f.count}
	p := r.partial[id]
	if p == nil {
		if r.partial == nil {
			r.partial = map[messageID]*partial{}
		}
		delete(r.partial, r.order[r.next])
		p = &partial{pieces: make([][]byte, f.count)}
		r.partial[id], r.order[r.next], r.next = p, id, (r.next+1)%maxPartial
	}
	if p.pieces[f.index] != nil || p.size+len(f.data) > MaxMessage {
		return nil, false
	}
	p.pieces[f.index], p.have, p.size = bytes.Clone(f.data), p.have+1, p.size+len(f.data)
	if p.have < len(p.pieces) {
		return nil, false
	}
	delete(r.partial, id)
	return bytes.Join(p.pieces, nil), true
}

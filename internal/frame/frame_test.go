package frame

import (
	"bytes"
	"testing"

	"github.com/waymark-net/waymark/internal/proptest"
	"github.com/waymark-net/waymark/internal/testenv"
)

func TestReassemblyTakesAnyOrderAndIsBounded(t *testing.T) {
	var r Reassembly[byte]
	for id := range uint32(10 * maxPartial) {
		r.Add(0, Frame{id: id, count: 2, Data: []byte{0}})
	}
	var message []byte
	for _, piece := range []struct{ from, index byte }{{1, 2}, {1, 2}, {2, 1}, {1, 0}, {1, 1}} {
		message, _ = r.Add(piece.from, Frame{index: piece.index, count: 3, Data: []byte{piece.from, piece.index}})
	}
	if !bytes.Equal(message, []byte{1, 0, 1, 1, 1, 2}) || len(r.partial) > maxPartial {
		t.Errorf("got %v, with %d more waiting", message, len(r.partial))
	}
}

func FuzzParse(f *testing.F) {
	f.Add(Frame{Kind: Question, id: 1, count: 1, Data: []byte{1}}.Append(nil))
	f.Fuzz(func(t *testing.T, payload []byte) {
		if parsed, err := Parse(payload); err == nil && !bytes.Equal(parsed.Append(nil), payload) {
			t.Errorf("it reads as %+v", parsed)
		}
	})
}

func TestMessagesOfEverySizeFitTheRoomAndComeBack(t *testing.T) {
	const room = 10
	for _, size := range []int{0, room, room + 1, 12, 13, (room + Overhead - pieceLen) * maxPieces} {
		var r Reassembly[byte]
		var got []byte
		sent, frames, whole := proptest.NewSource(1).Bytes(size), 0, false
		testenv.Must(t, Send(Answer, sent, room, func() uint32 { return 1 }, func(f Frame) error {
			payload := f.Append(nil)
			if frames++; len(payload) > room+Overhead {
				t.Errorf("%d bytes: a frame has %d", size, len(payload))
			}
			f, err := Parse(payload)
			got, whole = r.Add(0, f)
			return err
		}))
		if !whole || !bytes.Equal(got, sent) || frames != Count(size, room) {
			t.Errorf("%d bytes: got %d, in %d frames of %d", size, len(got), frames, Count(size, room))
		}
	}
	testenv.Refused(t, Send(Answer, make([]byte, 1021), room, nil, nil), "over the limit of 1020")
}

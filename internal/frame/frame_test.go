package frame

import (
	"bytes"
	"testing"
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

package snapp

import (
	"bytes"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/waymark-net/waymark/internal/frame"
	"github.com/waymark-net/waymark/internal/testenv"
	"github.com/waymark-net/waymark/wire"
)

// setups returns a SETUP of each variant as it arrives, and its embedding.
func setups(f *testing.F) (packets, embeddings [][]byte) {
	for _, v := range variants {
		l := newLine(f, v)
		p, whole := l.cross(l.AppendSetup)
		embedding, err := p.Embedding.MarshalBinary()
		testenv.Must(f, err)
		packets, embeddings = append(packets, whole), append(embeddings, embedding)
	}
	return packets, embeddings
}

// inIPv4 puts a right header before a payload, which a fuzzer would seldom find.
func inIPv4(payload []byte) wire.IPv4 {
	packet := append(make([]byte, wire.IPv4HeaderLen), payload...)
	(&wire.IPv4Header{Src: bob.IP, Dst: alice.IP, TTL: 1, Protocol: wire.ProtocolSNAPP}).Put(packet)
	return packet
}

func FuzzEmbedding(f *testing.F) {
	_, embeddings := setups(f)
	for _, e := range embeddings {
		f.Add(e)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var e Embedding
		if e.UnmarshalBinary(b) != nil {
			return
		}
		if again, err := e.MarshalBinary(); !bytes.Equal(again, b) {
			t.Errorf("it reads as %+v, which writes as %x (%v)", e, again, err)
		}
	})
}

func FuzzReceive(f *testing.F) {
	packets, _ := setups(f)
	for _, p := range packets {
		f.Add(wire.IPv4(p).Payload())
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		p, err := Receive(inIPv4(payload))
		if err == nil && p.Changed {
			testenv.Must(t, errorOf(p.Embedding.MarshalBinary()))
		}
		if err == nil && p.WayBack != nil {
			reply, err := p.WayBack.Append(nil, p.Protocol, nil)
			testenv.Must(t, err, errorOf(Receive(reply)))
		}
		if !bytes.HasSuffix(payload, p.Payload) {
			t.Errorf("the payload is %x", p.Payload)
		}
	})
}

// Whatever two packets a host gets, all that it sends is for their source, and is well formed.
func FuzzLink(f *testing.F) {
	from := Addr{bob.IP, Session{1}}
	ask := frame.Frame{Kind: frame.Question, Data: (&question{back: []wire.Segment{1}, padding: []byte{1}}).marshal()}
	var pieces [][]byte
	testenv.Must(f, frame.Send(ask.Kind, ask.Data, len(ask.Data)-1, func() uint32 { return 1 }, func(piece frame.Frame) error {
		pieces = append(pieces, forge(f, wire.SNAPPUse, from, piece).Payload())
		return nil
	}))
	for _, v := range variants {
		f.Add(uint8(v), pieces[0], pieces[1])
		f.Add(uint8(wire.SNAPPAccountable-v), forge(f, v.Setup(), from, ask).Payload(), forge(f, v.Use(), from, frame.Frame{}).Payload())
	}
	f.Fuzz(func(t *testing.T, v uint8, first, second []byte) {
		synctest.Test(t, func(t *testing.T) {
			h := newLone(t, variants[int(v)%len(variants)])
			h.link.put(inIPv4(first))
			h.link.put(inIPv4(second))
			for synctest.Wait(); len(h.sent) > 0; {
				if p, err := Receive(<-h.sent); err != nil || p.Dst != bob.IP || h.config.Variant == wire.SNAPPAnonymous {
					t.Errorf("the %s host has sent %+v (%v)", h.config.Variant, p, err)
				}
			}
		})
	})
}

// Whatever follows the right nonce in an answer, a path is pinned only to the embedding in it, and can be written to.
func FuzzAnswer(f *testing.F) {
	_, embeddings := setups(f)
	for v, e := range embeddings {
		f.Add(uint8(v), (&answer{embedding: e}).marshal()[len(nonce{}):])
	}
	f.Fuzz(func(t *testing.T, v uint8, rest []byte) {
		synctest.Test(t, func(t *testing.T) {
			h := newLone(t, variants[int(v)%len(variants)])
			q, kind, from := h.probe()
			h.get(kind, from, frame.Answer, mask(slices.Concat(q.nonce[:], rest[:min(len(rest), MaxDatagram)])))
			for _, p := range h.Paths(bob) {
				if testenv.Must(t, errorOf(h.WriteTo(make([]byte, 2000), bob))); !bytes.Contains(rest, appendSegments(nil, p.Segments)) {
					t.Errorf("she has pinned %v", p.Segments)
				}
			}
		})
	})
}

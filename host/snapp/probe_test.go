package snapp

import (
	"bytes"
	"encoding/hex"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/waymark-net/waymark/internal/frame"
	"github.com/waymark-net/waymark/internal/testenv"
	"github.com/waymark-net/waymark/wire"
)

// A lone host is alice, with no network. The test sees what she sends, and makes up what she gets.
type lone struct {
	testing.TB
	*Conn
	link *link
	sent chan wire.IPv4 // the first 1,024
}

func newLone(t testing.TB, v wire.SNAPPVariant) *lone {
	h := &lone{TB: t, sent: make(chan wire.IPv4, 1024)}
	h.link = newLink(func(ip wire.IPv4) {
		select {
		case h.sent <- ip:
		default:
		}
	})
	var err error
	h.Conn, err = Listen(Config{Address: alice.IP, Variant: v, Credential: newCredential(t, v), Link: h.link})
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, h.Close()) })
	return h
}

// forge returns a packet to alice that has crossed one router. Any session goes in the payload.
func forge(t testing.TB, kind wire.SNAPPType, from Addr, f frame.Frame) wire.IPv4 {
	payload := make([]byte, labelLen)
	if kind.Variant() == wire.SNAPPAnonymous {
		payload = append(payload, from.Session[:]...)
	}
	header := wire.IPv4Header{Src: from.IP, Dst: alice.IP, TTL: 1, Protocol: wire.ProtocolSNAPP}
	packet, err := appendPacket(nil, header, func(b []byte) ([]byte, error) {
		return wire.AppendSNAPP(b, kind, wire.ProtocolHost, []wire.Segment{7}, f.Append(payload))
	}, func(_ wire.IPv4, p wire.SNAPP) { p.Advance(7) })
	testenv.Must(t, err)
	return packet
}

func (h *lone) get(kind wire.SNAPPType, from Addr, k frame.Kind, message []byte) {
	ip := forge(h, kind, from, frame.Frame{Kind: k, Data: message})
	if by := h.find(from); by != nil && kind == wire.SNAPPReply { // it has come along the way back from that peer
		*wire.SNAPP(ip.Payload()).Token() = by.flow.token
	}
	h.link.put(ip)
	synctest.Wait()
}

// probe has her look for a path to bob. It returns her first question, and the type and the origin that its answer needs.
func (h *lone) probe() (q question, kind wire.SNAPPType, from Addr) {
	p, err := h.dial(bob)
	testenv.Must(h, err)
	payload := wire.SNAPP((<-h.sent).Payload()).Payload()[labelLen:]
	if h.config.Variant == wire.SNAPPAnonymous {
		kind, payload = wire.SNAPPReply, payload[len(Session{}):]
	}
	q, err = parseQuestion(payload[frame.Overhead:])
	testenv.Must(h, err)
	return q, kind, Addr{bob.IP, p.session}
}

func eachLone(t *testing.T, test func(*lone, wire.SNAPPVariant)) {
	for _, v := range variants {
		t.Run(v.String(), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(newLone(t, v), v) }) })
	}
}

func TestAThirdPartyCannotPlantAnEmbedding(t *testing.T) {
	eachLone(t, func(h *lone, v wire.SNAPPVariant) {
		q, kind, from := h.probe()
		embedding, err := Embedding{Variant: v}.MarshalBinary()
		testenv.Must(h, err)
		refused := uint64(0)
		offer := func(what string, from Addr, number nonce, isRefused bool, paths int) {
			h.get(kind, from, frame.Answer, mask((&answer{nonce: number, embedding: embedding}).marshal()))
			if isRefused {
				refused++
			}
			if got := h.Paths(bob); len(got) != paths || h.Counters().Refused != refused {
				h.Fatalf("after %s, the paths are %+v, with %+v", what, got, h.Counters())
			}
		}
		for i := range q.nonce {
			wrong := q.nonce
			wrong[i] ^= 1
			offer("a wrong nonce", from, wrong, true, 0)
		}
		_, err = h.dial(carol)
		testenv.Must(h, err)
		offer("another peer's answer", Addr{carol.IP, h.find(carol).session}, q.nonce, true, 0)
		<-h.sent
		time.Sleep(2 * leastPatience)
		late := q.nonce
		for synctest.Wait(); len(h.sent) > 0; { // the second questions, to both
			if ip := <-h.sent; ip.Dst() == bob.IP {
				q.nonce = nonce(ip[len(ip)-len(q.marshal()):])
			}
		}
		offer("a late answer", from, late, true, 0)
		offer("the true answer", from, q.nonce, false, 1)
		pass(probeInterval)
		offer("a replay while the next question waits", from, q.nonce, true, 1)
	})
}

func TestAnAnonymousHostTakesNothingButReplies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newLone(t, wire.SNAPPAnonymous)
		q, _, from := h.probe()
		refused := uint64(0)
		for kind := range wire.SNAPPFlowOnly {
			h.get(kind, from, frame.Datagram, []byte("is it you?"))
			h.get(kind, from, frame.Question, q.marshal())
			h.get(kind, from, frame.Answer, mask((&answer{nonce: q.nonce}).marshal()))
			refused += 3
		}
		h.get(wire.SNAPPReply, from, frame.Question, q.marshal())
		h.get(wire.SNAPPReply, Addr{bob.IP, Session{1}}, frame.Datagram, []byte("is it you?"))
		_, err := h.dial(carol)
		testenv.Must(t, err)
		<-h.sent
		h.get(wire.SNAPPReply, Addr{carol.IP, from.Session}, frame.Datagram, []byte("are you the one who writes to bob?"))
		h.get(wire.SNAPPReply, from, frame.Datagram, []byte("a reply"))
		if got, want := h.Counters(), (Counters{Received: 1, Refused: refused + 3}); got != want || len(h.sent) > 0 {
			t.Errorf("she has sent %d packets, and counts %+v; want none, and %+v", len(h.sent), got, want)
		}
	})
}

func TestWhatCannotBeFromOneHostIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, ask := newLone(t, wire.SNAPPPlain), new(question).marshal()
		for i, c := range []struct {
			kind    wire.SNAPPType
			from    Addr
			frame   frame.Kind
			message []byte
		}{
			{wire.SNAPPSetup, addrOf("255.255.255.255"), frame.Question, ask},
			{wire.SNAPPSetup, addrOf("224.0.0.1"), frame.Question, ask},
			{wire.SNAPPUse, addrOf("0.0.0.0"), frame.Datagram, nil},
			{wire.SNAPPAnonymousSetup, Addr{addrOf("224.0.0.1").IP, Session{1}}, frame.Question, ask},
			{wire.SNAPPAnonymousSetup, bob, frame.Question, ask}, // with no session
			{wire.SNAPPReply, bob, frame.Datagram, nil},
			{wire.SNAPPUse, bob, frame.Question, ask[:len(ask)-1]},
			{wire.SNAPPUse, bob, frame.Datagram, make([]byte, MaxDatagram+1)},
		} {
			before := h.Counters()
			if h.get(c.kind, c.from, c.frame, c.message); h.Counters().Refused != before.Refused+1 || len(h.sent) > 0 {
				t.Errorf("case %d: she has sent %d packets, and counts %+v", i, len(h.sent), h.Counters())
			}
		}
	})
}

// Whoever asks can give any source address, and the answer of an accountable host is attributed to that host.
func TestAnAnswerDoesNotRepeatTheAskersWords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, words := newLone(t, wire.SNAPPAccountable), []byte("words that she never chose")
		q := question{nonce: nonce(words), padding: words}
		ip := forge(t, wire.SNAPPSetup, bob, frame.Frame{Kind: frame.Question, Data: q.marshal()})
		header := wire.SNAPP(ip.Payload())
		copy(header[wire.SNAPPFixedLen:], words[:wire.SegmentLen])
		copy(header.Payload(), words[:labelLen])
		var bodies, labels [2][]byte
		for i := range bodies {
			h.link.put(ip)
			sent := <-h.sent
			payload := wire.SNAPP(sent.Payload()).Payload()
			labels[i], bodies[i] = payload[:labelLen], payload[labelLen+frame.Overhead:]
			if bytes.Contains(sent, words[:4]) {
				t.Errorf("she has signed %q", sent)
			}
			a, err := parseAnswer(unmask(bodies[i]))
			if err != nil || a.nonce != q.nonce || !bytes.Contains(a.embedding, words[:4]) || len(bodies[i]) != answerFixedLen+len(a.embedding)+len(words) {
				t.Errorf("her %d bytes read as %+v (%v)", len(bodies[i]), a, err)
			}
		}
		if bytes.Equal(bodies[0][maskKeyLen:][:8], bodies[1][maskKeyLen:][:8]) || !bytes.Equal(labels[0], labels[1]) {
			t.Errorf("two answers to one question are %x, with labels %x", bodies, labels)
		}
	})
}

func TestTheMaskIsAESInCounterMode(t *testing.T) {
	const zeroBlockUnderZeroKey = "66e94bd4ef8a2c3b884cfa59ca342b2e"
	if got := hex.EncodeToString(unmask(make([]byte, maskKeyLen+16))); got != zeroBlockUnderZeroKey || unmask(make([]byte, maskKeyLen-1)) != nil {
		t.Errorf("got %s", got)
	}
}

func TestAnAccountableHostSignsOnlySoManyAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newLone(t, wire.SNAPPAccountable)
		ask := func(padding int) int {
			before := len(h.sent)
			h.get(wire.SNAPPUse, bob, frame.Question, (&question{padding: make([]byte, padding)}).marshal())
			return len(h.sent) - before
		}
		h.signing.AllowN(time.Now(), signedPerSecond-2)
		got := []int{ask(5000), ask(0), ask(0), ask(0)}
		pass(time.Second / signedPerSecond)
		if got = append(got, ask(0), ask(0)); !slices.Equal(got, []int{0, 1, 1, 0, 1, 0}) || h.Counters().Refused != 3 {
			t.Errorf("the answers had %v packets, with %+v", got, h.Counters())
		}
	})
}

func TestTwoAnonymousSessionsShareNothing(t *testing.T) {
	inNetwork(t, func(n *network) {
		b := n.listen(bob, Config{})
		var seen [2][]arrival
		for i := range seen {
			a := n.listen(alice, Config{Variant: wire.SNAPPAnonymous})
			n.send(a, b, bob, "hello")
			pass(2 * probeInterval)
			n.send(a, b, bob, string(make([]byte, 2000)))
			testenv.Must(n, a.Close())
			n.locked(func() {
				seen[i], n.arrived = slices.DeleteFunc(n.arrived, func(p arrival) bool { return p.Dst != bob.IP }), nil
			})
		}
		// marks returns all in a packet that is the sender's or the routers' choice, in words of four bytes.
		marks := func(p arrival) [][]byte {
			header := wire.SNAPP(p.whole.Payload())
			all := slices.Concat([]byte(header[wire.SNAPPFixedLen:header.HeaderLen()]), p.Payload[:labelLen+len(Session{})])
			if rest := p.Payload[labelLen+len(Session{}):]; len(rest) > len(nonce{}) { // the nonce, or the number of the pieces
				all = append(all, rest[frame.Overhead:][:4]...)
			}
			return slices.Collect(slices.Chunk(all, 4))
		}
		known := map[string]bool{string(alice.IP.AsSlice()): true}
		for _, p := range seen[0] {
			for _, mark := range marks(p) {
				known[string(mark)] = true
			}
		}
		for _, p := range seen[1] {
			if p.Src == alice.IP || slices.ContainsFunc(marks(p), func(mark []byte) bool { return known[string(mark)] }) {
				n.Errorf("%x has her address, or something of her first session", p.whole)
			}
		}
	})
}

func TestRepliesFollowAnAnonymousSendersPath(t *testing.T) {
	inNetwork(t, func(n *network) {
		n.route(quick, slow)
		a, b := n.pinned(wire.SNAPPAnonymous, 2)
		from := n.send(a, b, bob, "hello")
		for _, middle := range []wire.NeighborID{slow, quick} {
			testenv.Must(n, a.Prefer(bob, n.through(a, middle)))
			pass(2 * probeInterval)
			source := n.send(b, a, from, "reply")
			if reply := n.arrivalOf("reply"); source != bob || reply.by != middle || reply.Type != wire.SNAPPReply {
				n.Errorf("a %s came from %v by router %d, want it by %d", reply.Type, source, reply.by, middle)
			}
		}
		testenv.Refused(n, errorOf(b.Lookup(n.Context(), from)), "can only be replied to")
	})
}

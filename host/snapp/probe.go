package snapp

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"hash/maphash"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/waymark-net/waymark/internal/frame"
	"github.com/waymark-net/waymark/wire"
)

// This file has the probes by which a sender learns what the routers have made of its packets (§4.1 of the paper).
// The receiver keeps no state for them.

// A nonce is in one question, and must be in its answer. Only those who see the question can know it, so nobody
// else can plant an embedding on the sender.
type nonce [12]byte

const flagInUse = 1

// A question asks for the embedding that it arrives with.
type question struct {
	nonce nonce
	inUse bool
	// back is the embedding that the last answer brought, for this one to follow. So answers outlive the routes too.
	back    []wire.Segment
	padding []byte
}

func (q *question) marshal() []byte {
	b := slices.Concat(q.nonce[:], []byte{0})
	if q.inUse {
		b[len(q.nonce)] = flagInUse
	}
	return append(appendSegments(b, q.back), q.padding...)
}

func parseQuestion(b []byte) (q question, err error) {
	whole := len(b) > len(q.nonce)
	if whole {
		q.nonce, q.inUse = nonce(b), b[len(q.nonce)]&flagInUse != 0
		q.back, q.padding, whole = cutSegments(b[len(q.nonce)+1:])
	}
	if !whole {
		return q, frame.ErrMalformed
	}
	return q, nil
}

// An answer says how a question arrived.
type answer struct {
	nonce     nonce
	arrivedAs wire.SNAPPType
	flags     wire.SNAPPFlags
	embedding []byte // empty unless it has changed
	padding   []byte

	// The asker adds these.
	back []wire.Segment
	rtt  time.Duration
}

const answerFixedLen = len(nonce{}) + 4

func (a *answer) marshal() []byte {
	fixed := binary.BigEndian.AppendUint16([]byte{byte(a.arrivedAs), byte(a.flags)}, uint16(len(a.embedding)))
	return slices.Concat(a.nonce[:], fixed, a.embedding, a.padding)
}

func parseAnswer(b []byte) (answer, error) {
	if len(b) < answerFixedLen {
		return answer{}, frame.ErrMalformed
	}
	fixed, rest := b[len(nonce{}):], b[answerFixedLen:]
	n := int(binary.BigEndian.Uint16(fixed[2:]))
	if n > len(rest) {
		return answer{}, frame.ErrMalformed
	}
	return answer{nonce: nonce(b), arrivedAs: wire.SNAPPType(fixed[0]), flags: wire.SNAPPFlags(fixed[1]), embedding: rest[:n], padding: rest[n:]}, nil
}

// An answer repeats a nonce and an embedding, and whoever asks can choose both, and any source address. So it starts with a fresh
// key, under which the rest is masked. That hides nothing, but an accountable host then signs no words of a stranger's choice.
const maskKeyLen = 16

func mask(plain []byte) []byte {
	key := make([]byte, maskKeyLen)
	rand.Read(key)
	return append(key, applyMask(key, plain)...)
}

// unmask returns nothing if there is no whole key.
func unmask(b []byte) []byte {
	if len(b) < maskKeyLen {
		return nil
	}
	return applyMask(b[:maskKeyLen], b[maskKeyLen:])
}

func applyMask(key, in []byte) []byte {
	block, _ := aes.NewCipher(key) // whose length is right
	out := make([]byte, len(in))
	cipher.NewCTR(block, make([]byte, aes.BlockSize)).XORKeyStream(out, in)
	return out
}

var labelSeed = maphash.MakeSeed()

// signedLabel stands for the asker's label, which a signature would cover. It too is the same for all answers to one path.
func signedLabel(from origin) label { return label(maphash.Comparable(labelSeed, from)) }

// questions are those that await their answers. The zero value has none.
type questions struct {
	mu      sync.Mutex
	waiting map[questionID]chan answer
}

type questionID struct {
	peer  Addr
	nonce nonce
}

// ask sends a question once, and waits for its answer.
func (c *Conn) ask(ctx context.Context, to Addr, by carrier, q question) (answer, error) {
	rand.Read(q.nonce[:])
	id, answered := questionID{to, q.nonce}, make(chan answer, 1)
	c.asked.put(id, answered)
	defer c.asked.remove(id)
	sent := time.Now()
	if err := c.send(by, frame.Question, q.marshal()); err != nil {
		return answer{}, err
	}
	select {
	case a := <-answered:
		a.rtt = time.Since(sent)
		return a, nil
	case <-ctx.Done():
		return answer{}, ctx.Err()
	case <-c.box.Context.Done():
		return answer{}, net.ErrClosed
	}
}

func (qs *questions) put(id questionID, answered chan answer) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	if qs.waiting == nil {
		qs.waiting = map[questionID]chan answer{}
	}
	qs.waiting[id] = answered
}

func (qs *questions) remove(id questionID) (answered chan answer) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	answered = qs.waiting[id]
	delete(qs.waiting, id)
	return answered
}

var errUnasked = errors.New("no question awaits this answer")

func (qs *questions) take(from Addr, p *Packet, message []byte) error {
	a, err := parseAnswer(unmask(message))
	if err != nil {
		return err
	}
	answered := qs.remove(questionID{from, a.nonce})
	if answered == nil {
		return errUnasked
	}
	if a.embedding, a.padding = slices.Clone(a.embedding), nil; p.Type.Variant() == wire.SNAPPPlain {
		a.back = p.Embedding.Segments
	}
	answered <- a
	return nil
}

// answer answers a question. To the asker, a failure to send is a loss like any other.
func (c *Conn) answer(from origin, p *Packet, message []byte) error {
	q, err := parseQuestion(message)
	if err != nil {
		return err
	}
	// The mask's key counts toward the padding, so that a large answer is about the size of its question.
	a := answer{nonce: q.nonce, arrivedAs: p.Type, flags: p.Flags, padding: make([]byte, max(len(q.padding)-maskKeyLen, 0))}
	if p.Changed {
		if a.embedding, err = p.Embedding.MarshalBinary(); err != nil {
			return err
		}
	}
	body := mask(a.marshal())
	switch {
	case from.IsAnonymous():
		c.returns.Note(from.Session, p.WayBack, q.inUse)
		_ = c.send(c.byReply(p.WayBack, from.Session), frame.Answer, body)
	case c.config.Variant == wire.SNAPPAccountable:
		return c.answerAccountably(from, p, body)
	default:
		flow, err := NewFlow(FlowConfig{Src: p.Dst, Dst: p.Src})
		if err != nil {
			return err
		}
		by := carrier{label: from.label, room: c.room(wire.SNAPPUse, allowFor(max(len(q.back), len(p.Embedding.Segments)))), build: flow.AppendSetup}
		if len(q.back) > 0 {
			by.build = (&Pin{flow: flow, segments: q.back}).Append
		}
		_ = c.send(by, frame.Answer, body)
	}
	return nil
}

var errTooMany = errors.New("too many answers need a signature")

// answerAccountably is for a host whose routers may take nothing else from it. It uses a path of its own that works, and
// otherwise signs.
func (c *Conn) answerAccountably(from origin, p *Packet, body []byte) error {
	if known := c.find(from.Addr); known != nil && p.Type.IsUse() {
		if own := known.active.Load(); own.up.Load() {
			_ = c.send(known.byUse(own.current(), 0), frame.Answer, body)
			return nil
		}
	}
	flow, err := NewFlow(FlowConfig{Src: p.Dst, Dst: p.Src, Variant: wire.SNAPPAccountable, Credential: c.config.Credential})
	if err != nil {
		return err
	}
	// Where there is little room, the way back is taken to be as long as the way here, for it is that or nothing.
	const setup, smallestPiece = wire.SNAPPAccountableSetup, 16
	routers := len(p.Embedding.Segments)
	by := carrier{label: signedLabel(from), room: max(c.spare(setup, routers+4), min(c.spare(setup, routers), leastRoom), smallestPiece), build: flow.AppendSetup}
	if !c.signing.AllowN(time.Now(), frame.Count(len(body), by.room)) {
		return errTooMany
	}
	_ = c.send(by, frame.Answer, body)
	return nil
}

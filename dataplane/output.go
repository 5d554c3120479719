package dataplane

import (
	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/dataplane/port"
	"github.com/waymark-net/waymark/ring"
)

// An output is one worker's way out through one port: a queue of its own, or else a shared ring.
type output struct {
	queue   port.Queue
	shared  *ring.MPMC[stage.Packet]
	pending batch[*stage.Packet]
}

// finish carries out the verdicts of a burst, in its order.
func (w *worker) finish(packets []stage.Packet) {
	for i := range packets {
		switch p := &packets[i]; {
		case p.Held:
		case p.Next == nil:
			w.drop(p, p.In, p.Reason)
		case w.links[p.Next.Port].Wrap(p):
			w.outputs[p.Next.Port].pending.add(p)
		default:
			w.drop(p, p.Next.Port, drop.TooBig)
		}
	}
	for id := range w.outputs {
		if w.outputs[id].pending.n > 0 {
			w.flush(lookup.PortID(id))
		}
	}
	w.freeDropped()
}

// flush sends what is pending on a port. What does not fit is dropped, for a worker never waits.
func (w *worker) flush(id lookup.PortID) {
	out := &w.outputs[id]
	packets, sent := out.pending.take(), 0
	if out.queue != nil {
		sent = w.transmit(id, out.queue, packets)
	} else {
		copies := &w.handoff[w.id]
		for _, p := range packets {
			copies.add(*p)
		}
		sent = out.shared.Put(copies.take())
	}
	for _, p := range packets[sent:] {
		w.drop(p, id, drop.TransmitFull)
	}
}

func (w *worker) transmit(id lookup.PortID, queue port.Queue, packets []*stage.Packet) int {
	for i, p := range packets {
		w.frames[i] = p.Packet
	}
	n := queue.Transmit(w.frames[:len(packets)])
	var sent tally
	for _, p := range packets[:n] {
		sent.add(p.Protocol, p.Len)
	}
	w.counters.countTransmitted(id, &sent)
	return n
}

func (w *worker) relay(r relay) bool {
	n := r.ring.Take(w.packets[:])
	if n == 0 {
		return false
	}
	for i := range w.packets[:n] {
		w.outputs[r.port].pending.add(&w.packets[i])
	}
	w.flush(r.port)
	w.freeDropped()
	return true
}

// drop counts a packet against the port where it met its end.
func (w *worker) drop(p *stage.Packet, at lookup.PortID, why drop.Reason) {
	w.counters.countDropped(at, p.Protocol, why)
	w.dropped.add(p.Packet)
}

func (w *worker) freeDropped() {
	if w.dropped.n > 0 {
		w.pool.Free(w.dropped.take())
		w.counters.publishDropped()
	}
}

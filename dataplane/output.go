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
	pending stage.Departures
}

// finish carries out the verdicts of a burst, in its order.
func (w *worker) finish(packets []stage.Packet) {
	for len(packets) > 0 {
		done := 1
		switch p := &packets[0]; {
		case p.Next != nil:
			done = w.forward(packets)
		case !p.Held:
			done = w.dropAlike(packets)
		}
		packets = packets[done:]
	}
	for id := range w.outputs {
		if w.outputs[id].pending.N > 0 {
			w.flush(lookup.PortID(id))
		}
	}
	w.freeDropped()
}

// forward frames the first packet for its next hop, and any more like it. It returns how many.
func (w *worker) forward(packets []stage.Packet) int {
	p := &packets[0]
	link, pending := &w.links[p.Next.Port], &w.outputs[p.Next.Port].pending
	if n := link.WrapUsual(packets, pending); n > 0 {
		return n
	}
	if link.Wrap(p) {
		pending.Add(p)
	} else {
		w.drop(p, link.ID, drop.TooBig)
	}
	return 1
}

// flush sends what is pending on a port. What does not fit is dropped, for a worker never waits.
func (w *worker) flush(id lookup.PortID) {
	out := &w.outputs[id]
	pending, sent := &out.pending, 0
	if out.queue != nil {
		sent = out.queue.Transmit(pending.Frames[:pending.N])
	} else {
		copies := &w.handoff[w.id]
		for i := range pending.N {
			copies.Add(pending.Packet(i))
		}
		sent = out.shared.Put(copies.Take())
	}
	for i := sent; i < pending.N; i++ {
		p := pending.Packet(i)
		pending.Tally.Remove(p.Protocol, p.Len)
		w.drop(&p, id, drop.TransmitFull)
	}
	if out.queue != nil { // otherwise, the worker that has the queue counts them
		w.counters.countTransmitted(id, &pending.Tally)
	}
	pending.N, pending.Tally = 0, stage.Tally{}
}

func (w *worker) relay(r relay) bool {
	n := r.ring.Take(w.burst.Packets[:])
	if n == 0 {
		return false
	}
	for i := range w.burst.Packets[:n] {
		w.outputs[r.port].pending.Add(&w.burst.Packets[i])
	}
	w.flush(r.port)
	w.freeDropped()
	return true
}

// drop counts a packet against the port where it met its end.
func (w *worker) drop(p *stage.Packet, at lookup.PortID, why drop.Reason) {
	w.counters.countDropped(at, p.Protocol, why, 1)
	w.dropped.Add(p.Packet)
}

// dropAlike drops the first packet, and any more that share its fate. It returns how many.
func (w *worker) dropAlike(packets []stage.Packet) (n int) {
	first := &packets[0]
	for ; n < len(packets); n++ {
		p := &packets[n]
		if p.Next != nil || p.Held || p.Reason != first.Reason || p.Protocol != first.Protocol || p.In != first.In {
			break
		}
		frame := w.dropped.Grow()
		frame.Buffer, frame.Handle = p.Buffer, p.Handle
	}
	w.counters.countDropped(first.In, first.Protocol, first.Reason, n)
	return n
}

func (w *worker) freeDropped() {
	if !w.dropped.Empty() {
		w.pool.Free(w.dropped.Take())
		w.counters.publishDropped()
	}
}

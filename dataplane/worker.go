package dataplane

import (
	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/internal/icing"
	"github.com/waymark-net/waymark/dataplane/internal/link"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/snapp"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/dataplane/port"
	"github.com/waymark-net/waymark/ring"
)

const burstSize = stage.BurstSize

// A worker takes bursts from its queues through the stages and out again. While packets flow it
// takes no lock, allocates nothing and makes no system call. This file follows a packet as far as
// its verdict, and output.go from there on.
type worker struct {
	*Forwarder
	id       int
	inputs   []input
	outputs  []output // by port
	relays   []relay
	inbox    *ring.MPMC[stage.Packet] // ICING packets that other workers have spread to this one
	counters workerCounters

	icing *icing.Stage
	snapp snapp.Stage

	frames  [burstSize]port.Packet
	packets [burstSize]stage.Packet
	sorted  [stage.Protocols]batch[*stage.Packet]
	handoff []batch[stage.Packet] // by worker
	dropped batch[port.Packet]
}

// An input is a receive queue.
type input struct {
	queue            port.Queue
	link             *link.Interface
	lossless, spread bool
}

// A batch is a list of up to one burst.
type batch[T any] struct {
	n     int
	items [burstSize]T
}

func (b *batch[T]) add(item T) {
	n := b.n
	b.items[n], b.n = item, n+1
}

// take empties b, and returns what it held.
func (b *batch[T]) take() []T {
	items := b.items[:b.n]
	b.n = 0
	return items
}

func newWorker(f *Forwarder, id int) *worker {
	w := &worker{
		Forwarder: f,
		id:        id,
		outputs:   make([]output, len(f.links)),
		counters:  newWorkerCounters(len(f.links)),
		icing:     icing.New(*f.config.Kernel, f.slowPath, f.config.SlowPathPackets),
	}
	if f.config.Workers > 1 {
		w.inbox, w.handoff = ring.NewMPMC[stage.Packet](handoffSize), make([]batch[stage.Packet], f.config.Workers)
	}
	return w
}

// poll gives each source of packets one turn, and reports whether any had some.
func (w *worker) poll() (busy bool) {
	for i := range w.inputs {
		if in := &w.inputs[i]; !in.lossless || !w.awaitsKeys() {
			busy = w.receive(in) || busy
		}
	}
	if w.inbox != nil {
		busy = w.takeHandoffs() || busy
	}
	for w.awaitsKeys() {
		n := w.icing.Resume(w.view.Load(), &w.packets)
		if n == 0 {
			break
		}
		w.finish(w.packets[:n])
		busy = true
	}
	return busy
}

func (w *worker) awaitsKeys() bool { return w.icing.Counters.Waiting.Load() > 0 }

func (w *worker) receive(in *input) bool {
	n := in.queue.Receive(w.frames[:])
	if n == 0 {
		return false
	}
	var received tally
	frames, packets, link := w.frames[:n], w.packets[:n], in.link
	for i := range frames {
		p := &packets[i]
		p.Reset(&frames[i], link.ID)
		if link.Unwrap(p) {
			w.sorted[p.Protocol].add(p)
		}
		received.add(p.Protocol, frames[i].Len)
	}
	w.counters.countReceived(in.link.ID, &received)
	if in.spread {
		w.spread(in.link)
	}
	w.runStages()
	w.finish(w.packets[:n])
	return true
}

// runStages gives each sorted packet its verdict. It loads the tables after the packets have
// arrived, so that none meets tables older than itself.
func (w *worker) runStages() {
	view := w.view.Load()
	if packets := w.sorted[stage.ICING].take(); len(packets) > 0 {
		w.icing.Process(view, packets)
	}
	if packets := w.sorted[stage.SNAPP].take(); len(packets) > 0 {
		w.snapp.Process(view, packets)
	}
}

// spread hands each sorted ICING packet to the worker that its path belongs to.
func (w *worker) spread(from *link.Interface) {
	for _, p := range w.sorted[stage.ICING].take() {
		// The low bits of the hash choose UDP source ports.
		if owner := int(from.PathHash(p)>>32) % len(w.workers); owner == w.id {
			w.sorted[stage.ICING].add(p)
		} else {
			w.handoff[owner].add(*p)
			p.Held = true
		}
	}
	for owner, peer := range w.workers {
		packets := w.handoff[owner].take()
		for i := peer.inbox.Put(packets); i < len(packets); i++ {
			w.drop(&packets[i], from.ID, drop.WorkerFull)
		}
	}
}

// takeHandoffs does what other workers have left for this one.
func (w *worker) takeHandoffs() (busy bool) {
	if n := w.inbox.Take(w.packets[:]); n > 0 {
		for i := range w.packets[:n] {
			w.sorted[stage.ICING].add(&w.packets[i])
		}
		w.runStages()
		w.finish(w.packets[:n])
		busy = true
	}
	for _, r := range w.relays {
		busy = w.relay(r) || busy
	}
	return busy
}

// abandon drops all that the worker still holds, once every worker has stopped.
func (w *worker) abandon() {
	release := func(p *stage.Packet) {
		w.drop(p, p.In, drop.Shutdown)
		w.freeDropped()
	}
	drain := func(r *ring.MPMC[stage.Packet]) {
		for r.Take(w.packets[:1]) > 0 {
			release(&w.packets[0])
		}
	}
	w.icing.Abandon(release)
	if w.inbox != nil {
		drain(w.inbox)
	}
	for _, r := range w.relays {
		drain(r.ring)
	}
}

// A relay is a ring of framed packets from workers that have no queue on a port.
type relay struct {
	ring *ring.MPMC[stage.Packet]
	port lookup.PortID
}

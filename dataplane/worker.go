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
	"github.com/waymark-net/waymark/wire"
)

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

	burst   stage.Arrivals
	handoff []stage.Batch[stage.Packet] // by worker
	dropped stage.Batch[port.Packet]
}

// An input is a receive queue.
type input struct {
	queue            port.Queue
	link             *link.Interface
	lossless, spread bool
}

func newWorker(f *Forwarder, id int) *worker {
	w := &worker{
		Forwarder: f,
		id:        id,
		outputs:   make([]output, len(f.links)),
		counters:  newWorkerCounters(len(f.links)),
		icing:     icing.New(*f.config.Kernel, f.slowPath, f.config.SlowPathPackets, f.config.KeyCache),
	}
	if f.config.Workers > 1 {
		w.inbox, w.handoff = ring.NewMPMC[stage.Packet](handoffSize), make([]stage.Batch[stage.Packet], f.config.Workers)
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
		n := w.icing.Resume(w.view.Load(), &w.burst.Packets)
		if n == 0 {
			break
		}
		w.finish(w.burst.Packets[:n])
		busy = true
	}
	return busy
}

func (w *worker) awaitsKeys() bool { return w.icing.Counters.Waiting.Load() > 0 }

func (w *worker) receive(in *input) bool {
	n := in.queue.Receive(w.burst.Frames[:])
	if n == 0 {
		return false
	}
	in.link.Unwrap(&w.burst, n)
	w.counters.countReceived(in.link.ID, &w.burst.Tally)
	if in.spread {
		w.spread(in.link)
	}
	w.runStages()
	w.finish(w.burst.Packets[:n])
	return true
}

// runStages gives each sorted packet its verdict. It loads the tables after the packets have
// arrived, so that none meets tables older than itself.
func (w *worker) runStages() {
	view := w.view.Load()
	if packets := w.burst.Sorted[stage.ICING].Take(); len(packets) > 0 {
		w.icing.Process(view, packets)
	}
	if packets := w.burst.Sorted[stage.SNAPP].Take(); len(packets) > 0 {
		w.snapp.Process(view, packets)
	}
}

// spread hands each sorted ICING packet to the worker that its path belongs to.
func (w *worker) spread(from *link.Interface) {
	for _, p := range w.burst.Sorted[stage.ICING].Take() {
		owner := w.id // who drops a packet that has no path
		if packet, err := wire.ParseICING(p.Bytes()); err == nil {
			owner = int(from.PathHash(packet)>>32) % len(w.workers) // the low bits choose UDP source ports
		}
		if owner == w.id {
			w.burst.Sorted[stage.ICING].Add(p)
		} else {
			w.handoff[owner].Add(*p)
			p.Held = true
		}
	}
	for owner, peer := range w.workers {
		packets := w.handoff[owner].Take()
		for i := peer.inbox.Put(packets); i < len(packets); i++ {
			w.drop(&packets[i], from.ID, drop.WorkerFull)
		}
	}
}

// takeHandoffs does what other workers have left for this one.
func (w *worker) takeHandoffs() (busy bool) {
	if n := w.inbox.Take(w.burst.Packets[:]); n > 0 {
		for i := range w.burst.Packets[:n] {
			w.burst.Sorted[stage.ICING].Add(&w.burst.Packets[i])
		}
		w.runStages()
		w.finish(w.burst.Packets[:n])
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
		for r.Take(w.burst.Packets[:1]) > 0 {
			release(&w.burst.Packets[0])
		}
	}
	w.icing.Close(release)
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

package dataplane

import (
	"sync/atomic"

	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
)

// Counters is a reading of all that a forwarder has counted since it started. Over all of Traffic,
// received = transmitted + dropped + the packets that are inside the forwarder at that moment.
type Counters struct {
	Traffic  []Traffic
	Workers  []WorkerCounters
	KeyCache KeyCacheCounters
}

// Traffic counts what one worker did with one protocol on one port. A drop counts on the port that
// the packet came in on, unless the port that it was leaving by refused it.
type Traffic struct {
	Worker   int
	Port     string
	Protocol string // "icing", "snapp" or "other"

	Received, Transmitted Volume
	Dropped               map[drop.Reason]uint64 // has no zeros
}

// A Volume is an amount of traffic. Bytes are those of frames without their checksums.
type Volume struct{ Packets, Bytes uint64 }

// WorkerCounters count ICING packets that had passed the guard Vb, or were about to meet it.
type WorkerCounters struct {
	// KeyHits found all their pairwise keys in the cache. KeyMisses were bound for the slow path.
	KeyHits, KeyMisses uint64
	// VnodeKeyMisses needed the key of their vnode derived.
	VnodeKeyMisses uint64
	// Waiting are on the slow path now.
	Waiting int
}

// KeyCacheCounters describe the cache of pairwise keys.
type KeyCacheCounters struct {
	Entries                   int
	Derived, Refused, Evicted uint64
}

// Total returns the sum of Traffic, with no worker, port or protocol.
func (c *Counters) Total() Traffic {
	total := Traffic{Dropped: map[drop.Reason]uint64{}}
	for _, t := range c.Traffic {
		total.Received.add(t.Received)
		total.Transmitted.add(t.Transmitted)
		for reason, n := range t.Dropped {
			total.Dropped[reason] += n
		}
	}
	return total
}

func (v *Volume) add(w Volume) { v.Packets, v.Bytes = v.Packets+w.Packets, v.Bytes+w.Bytes }

// Counters reads the counters, without disturbing the workers.
func (f *Forwarder) Counters() Counters {
	var c Counters
	var sources []*trafficCounters
	for _, w := range f.workers {
		for id, p := range f.config.Ports {
			for protocol := range stage.Protocols {
				source := &w.counters.ports[id][protocol]
				sources = append(sources, source)
				c.Traffic = append(c.Traffic, Traffic{
					Worker: w.id, Port: p.Name, Protocol: protocol.String(),
					Transmitted: source.transmitted.read(), Dropped: source.readDropped(),
				})
			}
		}
		k := &w.icing.Counters
		c.Workers = append(c.Workers, WorkerCounters{k.KeyHits.Load(), k.KeyMisses.Load(), k.VnodeKeyMisses.Load(), int(k.Waiting.Load())})
	}
	// Arrivals are read last, so that no packet seems to leave before it has come.
	for i, source := range sources {
		c.Traffic[i].Received = source.received.read()
	}
	k := &f.keyCounters
	c.KeyCache = KeyCacheCounters{Derived: k.Derived.Load(), Refused: k.Refused.Load(), Evicted: k.Evicted.Load()}
	if cache := f.view.Load().ICING.Keys; cache != nil {
		c.KeyCache.Entries = cache.Len()
	}
	return c
}

// workerCounters are written by one worker. Atomic writes are slow, so it makes a few per burst.
type workerCounters struct {
	ports [][stage.Protocols]trafficCounters
	// The last drops, if they were all alike, and are not yet in ports.
	runOf  *atomic.Uint64
	runLen uint64
}

type trafficCounters struct {
	received, transmitted volumeCounter
	dropped               [64]atomic.Uint64 // by reason
}

type volumeCounter struct{ packets, bytes atomic.Uint64 }

func newWorkerCounters(ports int) workerCounters {
	return workerCounters{ports: make([][stage.Protocols]trafficCounters, ports)}
}

func (c *workerCounters) countReceived(id lookup.PortID, t *stage.Tally) {
	for protocol := range stage.Protocols {
		c.ports[id][protocol].received.add(t.Of(protocol))
	}
}

func (c *workerCounters) countTransmitted(id lookup.PortID, t *stage.Tally) {
	for protocol := range stage.Protocols {
		c.ports[id][protocol].transmitted.add(t.Of(protocol))
	}
}

func (c *workerCounters) countDropped(id lookup.PortID, p stage.Protocol, why drop.Reason, packets int) {
	if counter := &c.ports[id][p].dropped[why]; counter != c.runOf {
		c.publishDropped()
		c.runOf = counter
	}
	c.runLen += uint64(packets)
}

func (c *workerCounters) publishDropped() {
	if c.runLen > 0 {
		c.runOf.Add(c.runLen)
		c.runLen = 0
	}
}

func (c *volumeCounter) add(packets, bytes uint64) {
	if packets > 0 {
		c.bytes.Add(bytes)
		c.packets.Add(packets)
	}
}

func (c *volumeCounter) read() Volume { return Volume{c.packets.Load(), c.bytes.Load()} }

func (c *trafficCounters) readDropped() map[drop.Reason]uint64 {
	dropped := map[drop.Reason]uint64{}
	for reason := range drop.All() {
		if n := c.dropped[reason].Load(); n > 0 {
			dropped[reason] = n
		}
	}
	return dropped
}

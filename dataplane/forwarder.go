package dataplane

import (
	"errors"
	"fmt"
	"hash/maphash"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/waymark-net/waymark/dataplane/internal/keycache"
	"github.com/waymark-net/waymark/dataplane/internal/link"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/slowpath"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/dataplane/port"
	"github.com/waymark-net/waymark/ring"
)

// handoffSize is how many packets can wait to pass from one worker to another.
const handoffSize = 1024

// A Forwarder is a running data plane. Its methods are safe for concurrent use.
type Forwarder struct {
	view     atomic.Pointer[lookup.View]
	stopping atomic.Bool

	config   *Config
	pool     port.Pool
	links    []link.Interface
	workers  []*worker
	slowPath *slowpath.Pool
	running  sync.WaitGroup
	closing  sync.Once

	keyCounters keycache.Counters
	tables      atomic.Pointer[Tables]
	installing  sync.Mutex
}

// Start runs a forwarder. It needs a port for each in the tables' configuration, in that order, all
// on one pool. They stay the caller's, to close after the forwarder. Each worker adds one to
// GOMAXPROCS while it runs, and that must not be lowered meanwhile.
func Start(t *Tables, pool port.Pool, ports []port.Port) (*Forwarder, error) {
	if len(ports) != len(t.config.Ports) {
		return nil, fmt.Errorf("the configuration has %d ports, but %d were given", len(t.config.Ports), len(ports))
	}
	f := &Forwarder{config: t.config, pool: pool, slowPath: slowpath.Start(t.config.SlowPathGoroutines)}
	f.view.Store(new(lookup.View))
	f.install(t)
	f.wire(ports)

	started := make(chan error)
	var errs []error
	for _, w := range f.workers {
		f.running.Go(func() { w.run(started) })
		errs = append(errs, <-started)
	}
	if err := errors.Join(errs...); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// wire makes the workers, and deals the queues out to them.
func (f *Forwarder) wire(ports []port.Port) {
	seed := maphash.MakeSeed()
	for i, c := range f.config.Ports {
		f.links = append(f.links, link.Interface{
			ID: lookup.PortID(i), MAC: ports[i].Info().MAC, MTU: c.MTU, Promiscuous: c.Promiscuous,
			Tunnel: netip.AddrPortFrom(c.Address, f.config.UDPPort), Seed: seed,
		})
	}
	for id := range f.config.Workers {
		f.workers = append(f.workers, newWorker(f, id))
	}
	first := 0
	for i, p := range ports {
		info := p.Info()
		// Workers beyond the port's queues transmit through the one that has queue 0.
		var shared *ring.MPMC[stage.Packet]
		if info.Queues < len(f.workers) {
			shared = ring.NewMPMC[stage.Packet](handoffSize)
		}
		for q := range max(info.Queues, len(f.workers)) {
			w := f.workers[(first+q)%len(f.workers)]
			if q >= info.Queues {
				w.outputs[i].shared = shared
				continue
			}
			queue := p.Queue(q)
			spread := f.config.Ports[i].Spread && len(f.workers) > 1
			w.inputs = append(w.inputs, input{queue: queue, link: &f.links[i], lossless: info.Lossless, spread: spread})
			if q < len(f.workers) {
				w.outputs[i].queue = queue
			}
			if q == 0 && shared != nil {
				w.relays = append(w.relays, relay{shared, lookup.PortID(i)})
			}
		}
		first += info.Queues
	}
}

// Tables returns the tables that are in force.
func (f *Forwarder) Tables() *Tables { return f.tables.Load() }

// Install puts tables in force, all at once and with no pause in forwarding. They must descend from
// those that the forwarder started with. It first derives the keys of any new paths. Every packet
// that arrives after it returns meets the new tables.
func (f *Forwarder) Install(t *Tables) error {
	if t.config != f.config {
		return errors.New("the tables are those of another forwarder")
	}
	f.installing.Lock()
	defer f.installing.Unlock()
	f.install(t)
	return nil
}

func (f *Forwarder) install(t *Tables) {
	view := t.view
	view.Serial = f.view.Load().Serial + 1
	if t.realmKey != nil {
		cache := f.view.Load().ICING.Keys
		fresh := cache == nil || cache.Owner() != t.realmKey.Name()
		if fresh {
			cache = keycache.New(t.realmKey, f.config.KeyCache, &f.keyCounters)
		}
		if fresh || t.pins.origin != f.Tables().pins.origin {
			cache.Pin(t.pins.m)
		}
		view.ICING.Keys = cache
	}
	f.view.Store(&view)
	f.tables.Store(t)
}

// Close stops the forwarder. Packets that it still holds are dropped and counted, and their buffers
// go back to the pool. The counters can still be read.
func (f *Forwarder) Close() {
	f.closing.Do(func() {
		f.stopping.Store(true)
		f.running.Wait()
		f.slowPath.Stop()
		for _, w := range f.workers {
			w.abandon()
		}
	})
}

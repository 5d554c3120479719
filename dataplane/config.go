package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/dataplane/port"
	"github.com/waymark-net/waymark/wire"
)

// Defaults and limits of a [Config].
const (
	MaxPorts   = 32
	MaxWorkers = 128

	DefaultKeyCache = 100_000
	MaxKeyCache     = 10_000_000

	MinSlowPathPackets     = 2 * stage.BurstSize
	DefaultSlowPathPackets = 4096
	MaxSlowPathPackets     = 65536
	MaxSlowPathGoroutines  = 256

	DefaultNeighborBits wire.NeighborBits = 8
)

// Config holds what stays the same while a forwarder runs. Zero means the default.
type Config struct {
	Ports []PortConfig

	// Cores has a CPU for each worker, to which it is pinned. Without it, Workers says how many
	// there are, and they run anywhere.
	Cores   []int
	Workers int
	// Spin keeps idle workers polling. Otherwise they nap for up to 200 µs at a time.
	Spin bool
	// Kernel is nil for the best that the CPU has.
	Kernel *crypto.Kernel

	// SlowPathPackets is how many packets of each worker can wait for keys.
	SlowPathPackets    int
	SlowPathGoroutines int

	// KeyCache is how many realms' pairwise keys are kept. Each worker remembers as many paths.
	KeyCache int
	// UDPPort is where ICING in UDP arrives.
	UDPPort uint16

	// NeighborBits is SNAPP's ℓ.
	NeighborBits wire.NeighborBits
	// IgnoreTTL leaves the TTL out of SNAPP's authenticators.
	IgnoreTTL bool
	// ReroutePinned makes route changes apply to SNAPP flows that are already pinned.
	ReroutePinned bool
}

// PortConfig says how the forwarder uses a port.
type PortConfig struct {
	Name string
	MTU  int
	// Address is the port's IPv4 address. Only ICING in UDP needs one.
	Address netip.Addr
	// Promiscuous accepts frames for any MAC address.
	Promiscuous bool
	// Spread hands ICING packets to all workers, by path. It is for devices that put an unknown
	// EtherType on one queue.
	Spread bool
}

// complete returns a copy of c with defaults in place of zeros.
func (c Config) complete() (Config, error) {
	c.Ports, c.Cores = slices.Clone(c.Ports), slices.Clone(c.Cores)
	c.Workers = cmp.Or(c.Workers, len(c.Cores), 1)
	c.Kernel = cmp.Or(c.Kernel, new(crypto.BestKernel()))
	c.SlowPathPackets = cmp.Or(c.SlowPathPackets, DefaultSlowPathPackets)
	c.SlowPathGoroutines = cmp.Or(c.SlowPathGoroutines, 2)
	c.KeyCache = cmp.Or(c.KeyCache, DefaultKeyCache)
	c.UDPPort = cmp.Or(c.UDPPort, wire.ICINGPort)
	c.NeighborBits = cmp.Or(c.NeighborBits, DefaultNeighborBits)
	errs := []error{
		within("the number of ports", len(c.Ports), 1, MaxPorts),
		within("the number of workers", c.Workers, 1, MaxWorkers),
		within("the number of slow-path packets", c.SlowPathPackets, MinSlowPathPackets, MaxSlowPathPackets),
		within("the number of slow-path goroutines", c.SlowPathGoroutines, 1, MaxSlowPathGoroutines),
		within("the size of the key cache", c.KeyCache, 1, MaxKeyCache),
		within("the number of neighbor bits", c.NeighborBits, wire.MinNeighborBits, wire.MaxNeighborBits),
	}
	if len(c.Cores) > 0 && len(c.Cores) != c.Workers {
		errs = append(errs, fmt.Errorf("%d workers need as many cores, not %d", c.Workers, len(c.Cores)))
	}
	for i := range c.Ports {
		p := &c.Ports[i]
		p.MTU = cmp.Or(p.MTU, port.DefaultMTU)
		errs = append(errs, CheckName(p.Name), within("an MTU", p.MTU, port.MinMTU, port.MaxMTU))
		if c.portIndex(p.Name) != i {
			errs = append(errs, fmt.Errorf("two ports are named %q", p.Name))
		}
		if p.Address.IsValid() && !p.Address.Is4() {
			errs = append(errs, fmt.Errorf("port %q: %s is not an IPv4 address", p.Name, p.Address))
		}
	}
	return c, errors.Join(errs...)
}

func (c *Config) portIndex(name string) int {
	return slices.IndexFunc(c.Ports, func(p PortConfig) bool { return p.Name == name })
}

func within[N cmp.Ordered](what string, n, least, most N) error {
	if n < least || n > most {
		return fmt.Errorf("%s must be from %v to %v, not %v", what, least, most, n)
	}
	return nil
}

// Buffers returns the most buffers that the forwarder itself can hold at once, apart from those in
// the queues of its ports.
func (t *Tables) Buffers() int {
	c := t.config
	n := c.Workers * (c.SlowPathPackets + 2*stage.BurstSize)
	if c.Workers > 1 {
		n += (c.Workers + len(c.Ports)) * handoffSize
	}
	return n
}

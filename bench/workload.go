package bench

import (
	cryptorand "crypto/rand"
	"encoding/binary"
	"iter"
	"math/rand/v2"
	"net/netip"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane"
	"github.com/waymark-net/waymark/internal/reference"
	"github.com/waymark-net/waymark/internal/traffic"
	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

const (
	// nextHops is how many neighbors the forwarder chooses between.
	nextHops = 4
	// carriers is how many realms there are for each other place in the middle of a path.
	carriers = 4
)

// ownMAC and upstreamMAC return the addresses of the forwarder, and of the neighbor that sends.
func ownMAC() wire.MAC      { return wire.MAC{0: 2, 5: 1} }
func upstreamMAC() wire.MAC { return wire.MAC{0: 2, 5: 2} }

// A workload is a scenario made real: the forwarder's keys and neighbors, and its flows.
type workload struct {
	Scenario
	source *rand.ChaCha8
	random *rand.Rand

	own        *traffic.Realm
	nextRealms []realm.Name
	snappKey   crypto.Key

	etherType wire.EtherType
	flows     []func(payload []byte) []byte
}

func newWorkload(s Scenario) (*workload, error) {
	s, err := s.complete()
	if err != nil {
		return nil, err
	}
	var seed [32]byte
	if binary.LittleEndian.PutUint64(seed[:], s.Seed); s.Seed == 0 {
		cryptorand.Read(seed[:])
	}
	w := &workload{Scenario: s, source: rand.NewChaCha8(seed)}
	w.random = rand.New(w.source)
	w.own, w.snappKey = w.newRealm(), w.newKey()
	if s.Protocol == ICING {
		w.addICINGFlows()
	} else {
		w.addSNAPPFlows()
	}
	return w, nil
}

func (w *workload) fill(b []byte) []byte {
	_, _ = w.source.Read(b) // it cannot fail
	return b
}

func (w *workload) newKey() crypto.Key { return crypto.Key(w.fill(make([]byte, crypto.BlockSize))) }

func (w *workload) newRealm() *traffic.Realm {
	return traffic.NewRealm(crypto.RealmKeyFromSeed([32]byte(w.fill(make([]byte, 32)))), w.newKey())
}

func (w *workload) addICINGFlows() {
	w.etherType = wire.EtherTypeICING
	index := *w.Index
	choices := make([][]*traffic.Realm, w.Hops)
	for i := 1; i < w.Hops; i++ {
		for range carriers {
			choices[i] = append(choices[i], w.newRealm())
		}
	}
	choices[index] = []*traffic.Realm{w.own}
	for _, r := range choices[min(index+1, w.Hops-1)] {
		w.nextRealms = append(w.nextRealms, r.Key.Name())
	}
	for range w.Flows {
		choices[0] = []*traffic.Realm{w.newRealm()}
		hops := make([]traffic.Hop, w.Hops)
		for i, realms := range choices {
			hops[i] = traffic.Hop{Realm: realms[w.random.IntN(len(realms))], Vnode: realm.Vnode(w.random.Uint32())}
		}
		flow := traffic.NewICINGFlow(hops...)
		w.flows = append(w.flows, func(payload []byte) []byte { return flow.Packet(index, payload) })
	}
}

func (w *workload) addSNAPPFlows() {
	w.etherType = wire.EtherTypeIPv4
	routers := make([]*reference.Router, w.Hops)
	for i := range routers {
		routers[i] = traffic.NewRouter(w.newKey(), dataplane.DefaultNeighborBits, 1)
	}
	// RFC 2544 sets 198.18.0.0/15 aside for benchmarks.
	address := func(half byte, n int) netip.Addr {
		return netip.AddrFrom4([4]byte{198, 18 + half, byte(n >> 8), byte(n)})
	}
	for i := range w.Flows {
		routers[*w.Index] = traffic.NewRouter(w.snappKey, dataplane.DefaultNeighborBits, wire.NeighborID(w.random.IntN(nextHops)))
		flow := traffic.NewSNAPPFlow(address(0, i), address(1, i>>16<<14|w.random.IntN(1<<14)), routers...)
		w.flows = append(w.flows, func(payload []byte) []byte { return flow.Packet(wire.SNAPPUse, *w.Index, payload) })
	}
}

// frames makes the packets: one of each flow in random order, and then again in another.
func (w *workload) frames() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		payload := make([]byte, w.Size-w.headerLen())
		for i := range w.Packets {
			if i%len(w.flows) == 0 {
				w.random.Shuffle(len(w.flows), func(a, b int) { w.flows[a], w.flows[b] = w.flows[b], w.flows[a] })
			}
			packet := w.flows[i%len(w.flows)](w.fill(payload))
			if !yield(wire.AppendEthernet(nil, ownMAC(), upstreamMAC(), w.etherType, packet)) {
				return
			}
		}
	}
}

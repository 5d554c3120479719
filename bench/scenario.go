// Package bench makes test traffic, and measures how fast the forwarder handles it.
package bench

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/waymark-net/waymark/dataplane/port"
	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

// A Protocol names a kind of traffic.
type Protocol string

// The protocols.
const (
	ICING Protocol = "icing"
	SNAPP Protocol = "snapp"
)

// Defaults and limits of a [Scenario].
const (
	DefaultPackets = 4096
	MaxPackets     = 100_000_000
	DefaultFlows   = 1024
	MaxFlows       = 200_000
	DefaultHops    = 7
	MaxSize        = wire.EthernetLen + port.MaxMTU
)

// A Scenario is valid traffic as a forwarder in the middle of its paths receives it. The flows come
// in random order, and each packet has a random payload. Zero means the default.
type Scenario struct {
	Protocol Protocol
	// Size is that of each frame, without its checksum: 395 for ICING and 80 for SNAPP by default.
	Size    int
	Packets int
	// Flows counts ICING paths, each with its own sender and vnodes, or SNAPP address pairs.
	Flows int
	// Hops counts the realms of a path, or the segments of an embedding.
	Hops int
	// Index is the forwarder's place among them, from 0. It is the middle one by default.
	Index *int
	// Seed, if not zero, makes the keys and the packets the same each time.
	Seed uint64
}

// complete returns s with its defaults filled in, if it is possible.
func (s Scenario) complete() (Scenario, error) {
	s.Protocol = Protocol(strings.ToLower(string(s.Protocol)))
	s.Packets, s.Hops = cmp.Or(s.Packets, DefaultPackets), cmp.Or(s.Hops, DefaultHops)
	s.Flows, s.Index = cmp.Or(s.Flows, DefaultFlows), cmp.Or(s.Index, new(s.Hops/2))
	var firstIndex, maxHops, usualPayload int
	switch s.Protocol {
	case ICING:
		firstIndex, maxHops, usualPayload = 1, realm.MaxPathLen, 20
	case SNAPP:
		firstIndex, maxHops, usualPayload = 0, wire.SNAPPMaxSegments-1, 10 // the TTL allows no more
	default:
		return s, fmt.Errorf("there is no scenario %q; choose from %s and %s", s.Protocol, ICING, SNAPP)
	}
	s.Size = cmp.Or(s.Size, s.headerLen()+usualPayload)
	err := cmp.Or(
		within("hops", s.Hops, firstIndex+1, maxHops), within("index", *s.Index, firstIndex, s.Hops-1),
		within("packets", s.Packets, 1, MaxPackets), within("flows", s.Flows, 1, MaxFlows),
		within(fmt.Sprintf("with the headers of %d hops, size", s.Hops), s.Size, s.headerLen(), MaxSize))
	s.Flows = min(s.Flows, s.Packets)
	return s, err
}

func within(what string, n, least, most int) error {
	if n < least || n > most {
		return fmt.Errorf("%s must be from %d to %d, not %d", what, least, most, n)
	}
	return nil
}

func (s Scenario) headerLen() int {
	if s.Protocol == ICING {
		return wire.EthernetLen + wire.ICINGHeaderLen(s.Hops)
	}
	return wire.EthernetLen + wire.IPv4HeaderLen + wire.SNAPPHeaderLen(s.Hops)
}

func (s Scenario) mtu() int { return max(port.DefaultMTU, s.Size-wire.EthernetLen) }

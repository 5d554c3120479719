// Package lookup holds the forwarder's tables in the form in which workers read them. Nothing in a
// View changes once it is installed, but for its Stations, so workers share it without locks.
package lookup

import (
	"net/netip"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/account"
	"github.com/waymark-net/waymark/wire"
)

// A View is one consistent state of all tables.
type View struct {
	// Serial differs between any two views that a forwarder has installed, and is never zero.
	Serial     uint64
	Interfaces *Interfaces
	Down       PortSet // the ports that have no link
	Stations   *Stations
	Neighborhood
	Routes Routes
	ICING  ICING
	SNAPP  SNAPP
}

// SNAPP is what only the SNAPP stage reads.
type SNAPP struct {
	Key, PreviousKey *crypto.BlockMAC // either may be nil
	ByID             []*Neighbor
	NeighborBits     wire.NeighborBits
	TTLMask          uint8 // all ones if the TTL is bound, else zero
	ReroutePinned    bool
	Opaque           bool
	Anonymity        bool
	AnonymousAddress netip.Addr
	Trust            *account.Trust // nil while no certificate is trusted
	Blocked          map[wire.SenderID]bool
}

// Neighbor returns the neighbor that has an ID, or nil.
func (s *SNAPP) Neighbor(id wire.NeighborID) *Neighbor {
	if int(id) < len(s.ByID) {
		return s.ByID[id]
	}
	return nil
}

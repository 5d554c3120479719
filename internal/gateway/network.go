package gateway

import (
	"context"
	"net"
	"net/netip"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/internal/hostconfig"
)

// A network is a host's connection, on ICING or on SNAPP.
type network interface {
	net.PacketConn
	// findPaths and ping take a name as the user has typed it. An error that is no [net.OpError] is the user's.
	findPaths(ctx context.Context, name string) ([]*apiv1.HostPath, error)
	ping(ctx context.Context, name string, size int) (*apiv1.HostPath, error)
	contact(ctx context.Context, p hostconfig.Peer) contact
	// arrivals returns the connection's counters, as the attributes of a log record.
	arrivals() []any
}

// A contact is one of a gateway's peers, as its network knows it.
type contact interface {
	// addr returns where the packets for an inner address go, or nil.
	addr(dst netip.Addr) net.Addr
	// mtu returns the room in one packet, or zero if a write would have to wait for a path.
	mtu(to net.Addr) int
	// judge says whether a packet with one of the peer's inner addresses is from the peer. Only one goroutine calls it
	// without patience. With patience, it may look the peer up.
	judge(from net.Addr, src netip.Addr, patient bool) standing
}

type standing uint8

const (
	stranger standing = iota
	entitled
	unknown // the peer has not been found
)

func standingIf(isEntitled bool) standing {
	if isEntitled {
		return entitled
	}
	return stranger
}

package endpoint

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"

	"github.com/waymark-net/waymark/wire"
)

// Limits on the size of an ICING packet. The default leaves room for UDP and a realm's trailer on Ethernet.
const (
	MinMTU     = 576
	DefaultMTU = 1450
	MaxMTU     = 9166
)

// A Link joins an endpoint to its forwarder. Each Read and Write is one ICING packet. It must be safe for
// concurrent use, and Close must end a Read.
type Link = io.ReadWriteCloser

// UDP describes a link of ICING in UDP.
type UDP struct {
	// Forwarder is a host and a port.
	Forwarder string
	// Listen is where the forwarder sends to. Without it, that is ICING's port on the address that leads there.
	Listen string
}

// udpLink is not connected, because a forwarder sends each path from a port of its own.
type udpLink struct {
	*net.UDPConn
	forwarder netip.AddrPort
}

// Open opens the link.
func (u UDP) Open(ctx context.Context) (Link, error) {
	const buffer = 4 << 20 // as far as the kernel allows
	toward, err := new(net.Dialer).DialContext(ctx, "udp4", u.Forwarder)
	if err != nil {
		return nil, fmt.Errorf("forwarder: %w", err)
	}
	defer toward.Close()
	if u.Listen == "" {
		u.Listen = netip.AddrPortFrom(netip.MustParseAddrPort(toward.LocalAddr().String()).Addr(), wire.ICINGPort).String()
	}
	conn, err := new(net.ListenConfig).ListenPacket(ctx, "udp4", u.Listen)
	if err != nil {
		return nil, err
	}
	socket, _ := conn.(*net.UDPConn)
	_, _ = socket.SetReadBuffer(buffer), socket.SetWriteBuffer(buffer) // smaller ones only lose more of a burst
	return &udpLink{socket, netip.MustParseAddrPort(toward.RemoteAddr().String())}, nil
}

func (l *udpLink) Write(packet []byte) (int, error) { return l.WriteToUDPAddrPort(packet, l.forwarder) }

package endpoint

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"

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

// Open opens the link, for packets of up to mtu bytes. Zero means [DefaultMTU].
func (u UDP) Open(ctx context.Context, mtu int) (Link, error) {
	const buffer = 4 << 20 // as far as the kernel allows
	toward, err := new(net.Dialer).DialContext(ctx, "udp4", u.Forwarder)
	if err != nil {
		return nil, fmt.Errorf("forwarder: %w", err)
	}
	defer toward.Close()
	own := netip.MustParseAddrPort(toward.LocalAddr().String()).Addr()
	if err := checkMTU(own, cmp.Or(mtu, DefaultMTU)); err != nil {
		return nil, err
	}
	conn, err := new(net.ListenConfig).ListenPacket(ctx, "udp4", cmp.Or(u.Listen, netip.AddrPortFrom(own, wire.ICINGPort).String()))
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%w; a gateway, a server or another program is on ICING there, and each needs an address of its own", err)
	} else if err != nil {
		return nil, err
	}
	socket, _ := conn.(*net.UDPConn)
	_, _ = socket.SetReadBuffer(buffer), socket.SetWriteBuffer(buffer) // smaller ones only lose more of a burst
	return &udpLink{socket, netip.MustParseAddrPort(toward.RemoteAddr().String())}, nil
}

// checkMTU refuses packets that would leave in fragments, for forwarders drop those.
func checkMTU(own netip.Addr, mtu int) error {
	devices, _ := net.Interfaces() // without them there is nothing to say
	for _, d := range devices {
		addrs, _ := d.Addrs()
		room := d.MTU - wire.IPv4HeaderLen - wire.UDPHeaderLen
		if mtu > room && slices.ContainsFunc(addrs, func(a net.Addr) bool { return strings.HasPrefix(a.String(), own.String()+"/") }) {
			return fmt.Errorf("mtu: packets of %d bytes do not fit in UDP on %s, whose MTU is %d; set it to %d or less", mtu, d.Name, d.MTU, room)
		}
	}
	return nil
}

func (l *udpLink) Write(packet []byte) (int, error) { return l.WriteToUDPAddrPort(packet, l.forwarder) }

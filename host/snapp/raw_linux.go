package snapp

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"github.com/waymark-net/waymark/wire"
)

// A rawLink is a raw socket, which reads and writes whole IPv4 packets.
type rawLink struct {
	*net.IPConn
	// claim has a name that is unique within the network namespace. Linux gives each packet to every raw
	// socket, so two on one address would read, and answer, each other's.
	claim io.Closer
}

func openRaw(addr netip.Addr) (io.ReadWriteCloser, error) {
	const buffer = 4 << 20 // as far as the kernel allows
	claim, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "@waymark-snapp-" + addr.String()})
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, fmt.Errorf("%w: a gateway or another program is on SNAPP at %s, and each needs an address of its own", unix.EADDRINUSE, addr)
	} else if err != nil {
		return nil, err
	}
	socket, err := net.ListenIP(fmt.Sprint("ip4:", wire.ProtocolSNAPP), &net.IPAddr{IP: addr.AsSlice()})
	if errors.Is(err, os.ErrPermission) {
		err = fmt.Errorf("%w; SNAPP needs CAP_NET_RAW", err)
	}
	if err != nil {
		return nil, errors.Join(err, claim.Close())
	}
	_, _ = socket.SetReadBuffer(buffer), socket.SetWriteBuffer(buffer) // smaller ones only lose more of a burst
	link := &rawLink{socket, claim}
	if err := link.configure(); err != nil {
		return nil, errors.Join(err, link.Close())
	}
	return link, nil
}

// configure has the socket take whole packets, and ignore what ICMP says of a path's MTU. Anyone can send that, and a
// receiver that sent it to likely addresses would see at which one an anonymous sender's large packets stop.
func (l *rawLink) configure() error {
	raw, err := l.SyscallConn()
	if err != nil {
		return err
	}
	controlErr := raw.Control(func(fd uintptr) {
		err = errors.Join(unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_HDRINCL, 1),
			unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_INTERFACE))
	})
	return cmp.Or(controlErr, err)
}

func (l *rawLink) Write(packet []byte) (int, error) {
	n, err := l.WriteToIP(packet, &net.IPAddr{IP: wire.IPv4(packet).Dst().AsSlice()})
	if op, ok := errors.AsType[*net.OpError](err); ok { // the Conn makes its own
		err = op.Err
	}
	return n, err
}

func (l *rawLink) Close() error { return errors.Join(l.IPConn.Close(), l.claim.Close()) }

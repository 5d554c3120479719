package rawip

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

// ErrTaken means that another socket has claimed the name.
const ErrTaken = unix.EADDRINUSE

type rawLink struct {
	*net.IPConn
	claim io.Closer
}

// Open returns a socket that reads and writes whole IPv4 packets of one protocol. Linux gives each packet to every raw socket,
// so it also claims a name, which is unique within the network namespace. It fails with [ErrTaken] if another has that.
func Open(protocol wire.IPProtocol, addr netip.Addr, name string) (io.ReadWriteCloser, error) {
	const buffer = 4 << 20 // as far as the kernel allows
	claim, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "@waymark-" + name})
	if err != nil {
		return nil, err
	}
	socket, err := net.ListenIP(fmt.Sprint("ip4:", protocol), &net.IPAddr{IP: addr.AsSlice()})
	if errors.Is(err, os.ErrPermission) {
		err = fmt.Errorf("%w; a raw socket needs CAP_NET_RAW", err)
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
// It may not broadcast, or a packet from a forged source could draw a reply to a whole subnet.
func (l *rawLink) configure() error {
	raw, err := l.SyscallConn()
	if err != nil {
		return err
	}
	controlErr := raw.Control(func(fd uintptr) {
		err = errors.Join(unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_HDRINCL, 1),
			unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BROADCAST, 0),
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

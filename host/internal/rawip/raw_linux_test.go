package rawip

import (
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/waymark-net/waymark/internal/testenv"
	"github.com/waymark-net/waymark/wire"
)

func TestTheSocketIgnoresWhatICMPSaysOfTheMTUAndCannotBroadcast(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	testenv.IP(t, "link set lo up")
	link, err := Open(wire.ProtocolSNAPP, netip.MustParseAddr("127.0.0.1"), "test")
	testenv.Must(t, err)
	defer link.Close()
	raw, err := link.(*rawLink).SyscallConn()
	testenv.Must(t, err)
	testenv.Must(t, raw.Control(func(fd uintptr) {
		if mode, err := unix.GetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MTU_DISCOVER); err != nil || mode != unix.IP_PMTUDISC_INTERFACE {
			t.Errorf("IP_MTU_DISCOVER is %d: %v", mode, err)
		}
		if may, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BROADCAST); err != nil || may != 0 {
			t.Errorf("SO_BROADCAST is %d: %v", may, err)
		}
	}))
}

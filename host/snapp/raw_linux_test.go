package snapp

import (
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/waymark-net/waymark/internal/testenv"
)

func TestTheSocketIgnoresWhatICMPSaysOfTheMTU(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	testenv.IP(t, "link set lo up")
	link, err := openRaw(netip.MustParseAddr("127.0.0.1"))
	testenv.Must(t, err)
	defer link.Close()
	raw, err := link.(*rawLink).SyscallConn()
	testenv.Must(t, err)
	testenv.Must(t, raw.Control(func(fd uintptr) {
		if mode, err := unix.GetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MTU_DISCOVER); err != nil || mode != unix.IP_PMTUDISC_INTERFACE {
			t.Errorf("IP_MTU_DISCOVER is %d: %v", mode, err)
		}
	}))
}

package wrap

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/waymark-net/waymark/internal/testenv"
)

func TestConnsOnRawSocketsAreToldApartByPort(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	testenv.Refused(t, errorOf(Listen(Config{Address: addrD})), "no interface of this host has 10.9.0.7")
	testenv.IP(t, "link set lo mtu 1400\naddr add 10.9.0.7/32 dev lo")
	testenv.Refused(t, errorOf(Listen(Config{Address: addrD, MTU: 1500})), "do not fit on lo")
	earlier, err := Listen(Config{Address: addrD, Port: portD})
	testenv.Must(t, err)
	if err := errorOf(Listen(Config{Address: addrD, Port: portD})); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("a second Conn on the port got %v", err)
	}
	testenv.Must(t, earlier.Close())
	server, client, idle := listen(t, Config{Address: addrD, Port: portD}), listen(t, Config{Address: addrD}), listen(t, Config{Address: addrD})
	testenv.Must(t, server.SetDeadline(time.Now().Add(time.Minute)), client.SetDeadline(time.Now().Add(time.Minute)))
	for _, size := range []int{0, 5000} {
		testenv.Must(t, errorOf(client.WriteTo(pattern(size), server.LocalAddr())))
		testenv.Must(t, errorOf(server.WriteTo(pattern(size+1), read(t, server, pattern(size)))))
		read(t, client, pattern(size+1))
	}
	if idle.Counters() != (Counters{}) || client.MTU(Path{addrD}) != 1400-32 {
		t.Errorf("the third Conn counts %+v, and the MTU is %d", idle.Counters(), client.MTU(Path{addrD}))
	}
}

package wrap

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/waymark-net/waymark/internal/testenv"
	"github.com/waymark-net/waymark/wire"
)

func TestTheEndsOfFigure2(t *testing.T) {
	out, err := Append([]byte("kept"), addrS, Path{addrA, addrB, addrD}, wire.ProtocolNone, []byte("hi"))
	testenv.Must(t, err)
	ip, err := wire.ParseIPv4(out[len("kept"):])
	testenv.Must(t, err)
	if want := []byte{59, 2, 0, 0, 10, 1, 0, 2, 10, 9, 0, 7, 'h', 'i'}; ip.Src() != addrS || ip.Dst() != addrA || ip.MayFragment() || !bytes.Equal(ip.Payload(), want) {
		t.Errorf("S sends %x", ip)
	}
	if _, err := Receive(ip); !errors.Is(err, ErrInTransit) {
		t.Errorf("a host in A's place got %v", err)
	}
	p, err := Receive(arrival(t, toS.Path, wire.ProtocolNone, []byte("hi")))
	if err != nil || p.Dst != addrD || p.Back.String() != "10.9.0.1,10.1.0.1,10.0.0.7" || p.Protocol != wire.ProtocolNone || string(p.Payload) != "hi" {
		t.Errorf("D receives %+v (%v)", p, err)
	}
}

func TestWhatHasNotArrivedWholeIsRefused(t *testing.T) {
	for i, c := range []struct {
		spoil func(wire.IPv4)
		want  error
	}{
		{func(ip wire.IPv4) { ip.SetFragment(0, true) }, ErrNotWRAP},
		{func(ip wire.IPv4) { ip[9] = byte(wire.ProtocolSNAPP) }, ErrNotWRAP},
		{func(ip wire.IPv4) { wire.WRAP(ip.Payload()).SetOffset(1) }, ErrInTransit},
		{func(ip wire.IPv4) { wire.WRAP(ip.Payload()).SetOffset(3) }, wire.ErrIndex},
		{func(ip wire.IPv4) { ip.Payload()[1] = 3 }, wire.ErrTruncated},
		{func(ip wire.IPv4) { ip.SetDst(netip.MustParseAddr("224.0.0.1")) }, ErrMartian},
	} {
		ip := arrival(t, toS.Path, wire.ProtocolNone, nil)
		c.spoil(ip)
		if ip.Seal(); !errors.Is(errorOf(Receive(ip)), c.want) {
			t.Errorf("case %d: got %v, want %v", i, errorOf(Receive(ip)), c.want)
		}
	}
}

func TestMartiansAreRefusedAnywhereInAPath(t *testing.T) {
	for _, text := range []string{"0.0.0.0", "0.1.2.3", "127.0.0.1", "169.254.0.1", "224.0.0.1", "240.0.0.1", "255.255.255.255"} {
		for i := range toS.Path {
			path := slices.Clone(toS.Path)
			path[i] = netip.MustParseAddr(text)
			for _, err := range []error{
				errorOf(ParsePath(path.String())), errorOf(Receive(arrival(t, path, wire.ProtocolNone, nil))),
				errorOf(Append(nil, addrD, path, wire.ProtocolNone, nil)), errorOf(Append(nil, path[i], toS.Path, wire.ProtocolNone, nil)),
			} {
				if !errors.Is(err, ErrMartian) {
					t.Errorf("%s: got %v", path, err)
				}
			}
		}
	}
}

func TestLimitsOfPathsAndPackets(t *testing.T) {
	longest := slices.Repeat(Path{addrA}, MaxPathLen)
	p, err := Receive(arrival(t, longest, wire.ProtocolNone, nil))
	testenv.Must(t, err, errorOf(Append(nil, addrD, p.Back, wire.ProtocolNone, make([]byte, 65383))), errorOf(ParsePath(longest.String())))
	testenv.Refused(t, errorOf(Append(nil, addrD, longest, wire.ProtocolNone, make([]byte, 65384))), "limit of 65383")
	testenv.Refused(t, errorOf(Append(nil, addrD, nil, wire.ProtocolNone, nil)), "1 to 33 addresses, not 0")
	for text, words := range map[string]string{
		"": `address 1 of the path: ""`, "10.0.0.1,": "address 2", "::1": "not an IPv4", strings.Repeat(",", MaxPathLen): "not 34",
	} {
		testenv.Refused(t, errorOf(ParsePath(text)), words)
	}
}

package layer_test

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/waymark-net/waymark/internal/testenv"
	"github.com/waymark-net/waymark/internal/vectors"
	"github.com/waymark-net/waymark/wire/layer"
)

func TestWRAPDecodesOnwardAndIsRebuilt(t *testing.T) {
	for i, want := range []string{"[IPv4 WRAP UDP Payload]", "[IPv4 WRAP WRAPFragment UDP Payload]", "[IPv4 WRAP WRAPFragment Fragment]"} {
		packet := serialize(t, &layers.IPv4{Version: 4, Protocol: 254, SrcIP: net.IP{10, 1, 0, 1}, DstIP: net.IP{10, 1, 0, 2}}, gopacket.Payload(vectors.WRAPSamples()[i]))
		p := gopacket.NewPacket(packet, layers.LayerTypeIPv4, gopacket.Default)
		var types []gopacket.LayerType
		var stack []gopacket.SerializableLayer
		for _, l := range p.Layers() {
			types, stack = append(types, l.LayerType()), append(stack, l.(gopacket.SerializableLayer))
		}
		if fmt.Sprint(types) != want {
			t.Fatalf("decoded %v, want %s", types, want)
		}
		if l := p.Layer(layer.TypeWRAP).(*layer.WRAP); fmt.Sprint(l.Reverse, l.Forward) != "[10.0.0.7] [10.2.0.2 10.9.0.7]" {
			t.Errorf("decoded %+v", l)
		}
		if got := serialize(t, stack...); !bytes.Equal(got, packet) {
			t.Errorf("serialized %x, want %x", got, packet)
		}
	}
}

func TestFaultyWRAPIsRefused(t *testing.T) {
	for _, n := range []int{3, 15, 23} {
		if p := gopacket.NewPacket(vectors.WRAPSamples()[1][:n], layer.TypeWRAP, gopacket.Default); p.ErrorLayer() == nil || !p.Metadata().Truncated {
			t.Errorf("%d bytes decode as %v", n, p)
		}
	}
	b, options := gopacket.NewSerializeBuffer(), gopacket.SerializeOptions{}
	testenv.Refused(t, (&layer.WRAP{Forward: []netip.Addr{netip.IPv6Loopback()}}).SerializeTo(b, options), "only IPv4")
	testenv.Refused(t, (&layer.WRAPFragment{Offset: 9}).SerializeTo(b, options), "multiple of 8")
}

// FuzzWRAP wants the fields of whatever parses to make up the packet, but for its reserved bits.
func FuzzWRAP(f *testing.F) {
	for _, p := range vectors.WRAPSamples() {
		f.Add([]byte(p))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var l layer.WRAP
		if b = slices.Clip(slices.Clone(b)); l.DecodeFromBytes(b, gopacket.NilDecodeFeedback) != nil {
			return
		}
		b[3] = 0
		stack := []gopacket.SerializableLayer{&l, gopacket.Payload(l.Payload)}
		if piece := new(layer.WRAPFragment); piece.DecodeFromBytes(l.Payload, gopacket.NilDecodeFeedback) == nil {
			h := piece.Contents
			h[1], h[3], h[4], h[5] = 0, h[3]&^6, 0, 0
			stack = append(stack[:1], piece, gopacket.Payload(piece.Payload))
		}
		if again := serialize(t, stack...); !bytes.Equal(again, b) {
			t.Errorf("%x is rebuilt as %x", b, again)
		}
	})
}

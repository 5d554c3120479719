package layer_test

import (
	"bytes"
	"net"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/waymark-net/waymark/internal/vectors"
	"github.com/waymark-net/waymark/wire"
	"github.com/waymark-net/waymark/wire/layer"
)

func serialize(t *testing.T, stack ...gopacket.SerializableLayer) []byte {
	t.Helper()
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true}, stack...); err != nil {
		t.Fatal(err)
	}
	return buf.Bytes()
}

func TestICINGOnEthernetAndInUDP(t *testing.T) {
	for _, c := range vectors.ICING(t) {
		want := c.Packets[len(c.Packets)-1]
		inUDP := serialize(t,
			&layers.IPv4{Version: 4, Protocol: layers.IPProtocolUDP, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2}},
			&layers.UDP{SrcPort: 50000, DstPort: layers.UDPPort(wire.ICINGPort)},
			gopacket.Payload(want))
		for _, frame := range [][]byte{
			wire.AppendEthernet(nil, wire.MAC{2}, wire.MAC{4}, wire.EtherTypeICING, want),
			wire.AppendEthernet(nil, wire.MAC{2}, wire.MAC{4}, wire.EtherTypeIPv4, inUDP),
		} {
			l, ok := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default).Layer(layer.TypeICING).(*layer.ICING)
			if !ok || l.Counter != c.Counter || !slices.Equal(l.Path, c.Path()) {
				t.Fatalf("decoded %+v", l)
			}
			if got := serialize(t, l, gopacket.Payload(l.Payload)); !bytes.Equal(got, want) {
				t.Fatalf("serialized %x, want %x", got, want)
			}
		}
	}
}

func TestSNAPPInIPv4(t *testing.T) {
	for _, c := range vectors.SNAPP(t) {
		for _, packet := range c.Packets {
			l, ok := gopacket.NewPacket(packet, layers.LayerTypeIPv4, gopacket.Default).Layer(layer.TypeSNAPP).(*layer.SNAPP)
			if !ok {
				t.Fatalf("%s: no SNAPP layer in %x", c.Name, packet)
			}
			if got, want := serialize(t, l, gopacket.Payload(l.Payload)), wire.IPv4(packet).Payload(); !bytes.Equal(got, want) {
				t.Fatalf("%s: serialized %x, want %x", c.Name, got, want)
			}
		}
	}
}

func TestCutPacketIsMarkedTruncated(t *testing.T) {
	p := gopacket.NewPacket(vectors.ICING(t)[0].Packets[0][:40], layer.TypeICING, gopacket.Default)
	if p.ErrorLayer() == nil || !p.Metadata().Truncated {
		t.Fatalf("decoded %v", p)
	}
}

// FuzzSNAPP reads every field of whatever parses, by way of the layer, and wants them to make up the packet.
func FuzzSNAPP(f *testing.F) {
	for _, p := range vectors.SNAPPSamples() {
		f.Add([]byte(p))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var l layer.SNAPP
		if l.DecodeFromBytes(slices.Clip(b), gopacket.NilDecodeFeedback) != nil {
			return
		}
		if again := serialize(t, &l, gopacket.Payload(l.Payload)); !bytes.Equal(again, b) {
			t.Errorf("%x is rebuilt as %x", b, again)
		}
	})
}

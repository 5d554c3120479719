package decode_test

import (
	"encoding/json"
	"net/netip"
	"strings"
	"testing"

	"github.com/waymark-net/waymark/internal/testenv"
	"github.com/waymark-net/waymark/internal/vectors"
	"github.com/waymark-net/waymark/wire"
)

func wrapInIPv4(p []byte) []byte {
	ip := append(make([]byte, wire.IPv4HeaderLen), p...)
	(&wire.IPv4Header{Src: netip.MustParseAddr("10.1.0.1"), Dst: netip.MustParseAddr("10.1.0.2"), TTL: 9, Protocol: wire.ProtocolWRAP}).Put(ip)
	return ip
}

func TestWRAP(t *testing.T) {
	const paths, pathsInJSON = "\n    WRAP reverse path [10.0.0.7], forward path [10.2.0.2 10.9.0.7], ", `{"reverse_path":["10.0.0.7"],"forward_path":["10.2.0.2","10.9.0.7"],`
	samples := vectors.WRAPSamples()
	for _, c := range []struct {
		packet     []byte
		text, json string
	}{
		{samples[0], paths + "16 B of protocol 17  UDP 5000 > 9", pathsInJSON + `"protocol":17,"payload_length":16,"udp":{"src_port":5000,"dst_port":9}}`},
		{
			samples[1], paths + "24 B of protocol 44  piece of 4660 at 0, protocol 17  UDP 5000 > 9",
			pathsInJSON + `"protocol":44,"payload_length":24,"piece":{"id":4660,"offset":0,"more":false,"protocol":17},"udp":{"src_port":5000,"dst_port":9}}`,
		},
		{
			samples[2], paths + "24 B of protocol 44  piece of 4660 at 1480, protocol 17, more follow",
			pathsInJSON + `"protocol":44,"payload_length":24,"piece":{"id":4660,"offset":1480,"more":true,"protocol":17}}`,
		},
		{ // what is nested does not take the place of the outer header
			append([]byte{254, 0, 0, 0}, samples[0]...), "reverse path [], forward path [], 32 B of protocol 254",
			`{"reverse_path":[],"forward_path":[],"protocol":254,"payload_length":32}`,
		},
		{[]byte{17, 0, 1, 0}, "protocol 254  [WRAP: " + wire.ErrIndex.Error() + "]", "null"},
	} {
		p := describe(wire.EtherTypeIPv4, wrapInIPv4(c.packet))
		got, err := json.Marshal(p.WRAP)
		if testenv.Must(t, err); !strings.HasSuffix(p.String(), c.text) || string(got) != c.json || p.UDP != nil {
			t.Errorf("got %s\n%s\nwant %s\n%s", p, got, c.text, c.json)
		}
	}
}

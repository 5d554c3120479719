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

func udpInIPv4(udp []byte) []byte {
	ip := append(make([]byte, wire.IPv4HeaderLen), udp...)
	(&wire.IPv4Header{Src: netip.MustParseAddr("10.4.0.1"), Dst: netip.MustParseAddr("10.1.0.2"), TTL: 9, Protocol: wire.ProtocolUDP}).Put(ip)
	return ip
}

func TestSAVE(t *testing.T) {
	const update = "\n      toward 10.1.0.0/16: 10.5.0.0/24 > 10.4.0.0/24"
	later, other := vectors.SAVESample(), vectors.SAVESample()
	later.Payload()[4]++
	other.Payload()[0]++
	for _, c := range []struct {
		udp        []byte
		text, json string
	}{
		{
			vectors.SAVESample(), "SAVE from ab00000000000000 for cd000000, stamp 7" + update + ", appendable" + update,
			`"stamp":"7","epoch":8,"updates":[{"destination":"10.1.0.0/16","vector":[{"prefix":"10.5.0.0/24","router":"000005","sent":2,"changed":1,"lifetime_ms":3500,"scope":8}`,
		},
		{later, "[SAVE: " + wire.ErrVersion.Error() + "]", `"error":"SAVE: `},
		{other, "UDP 50000 > 35000", `"dst_port":35000}}`},
	} {
		p := describe(wire.EtherTypeIPv4, udpInIPv4(c.udp))
		got, err := json.Marshal(p)
		if testenv.Must(t, err); !strings.HasSuffix(p.String(), c.text) || !strings.Contains(string(got), c.json) {
			t.Errorf("got %s\n%s\nwant %s\n%s", p, got, c.text, c.json)
		}
	}
}

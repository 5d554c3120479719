// Package accounttest makes the packets of accountable senders for tests, with no router or host to set them up.
package accounttest

import (
	"crypto/x509"
	"net/netip"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/account"
	"github.com/waymark-net/waymark/internal/testenv"
	"github.com/waymark-net/waymark/wire"
)

// A Sender sends from 192.0.2.1 to 198.51.100.1.
type Sender struct {
	Key         *crypto.RealmKey
	Certificate *x509.Certificate
}

// NewSender returns one that has signed its own certificate.
func NewSender(t testenv.Failer, name string) Sender {
	key := crypto.NewRealmKey()
	c, err := account.SelfSigned(name, key)
	testenv.Must(t, err)
	return Sender{key, c}
}

// ID returns what stands for s in its packets.
func (s Sender) ID() wire.SenderID { return wire.SenderIDOf(s.Key.Name()) }

// Setup returns a signed SETUP that one router has passed.
func (s Sender) Setup(t testenv.Failer, payload string) wire.IPv4 {
	ip, err := wire.AppendAccountableSetup(make([]byte, wire.IPv4HeaderLen), wire.ProtocolHost, []wire.Segment{1}, s.Certificate.Raw, []byte(payload))
	testenv.Must(t, err)
	account.Sign(address(ip), s.Key)
	return ip
}

// Use returns a USE for a path whose routers have these SNAPP keys.
func (s Sender) Use(t testenv.Failer, payload string, routers ...crypto.Key) wire.IPv4 {
	return s.UseAs(t, s.ID(), payload, routers...)
}

// UseAs returns a USE that claims an ID, and has MACs under the session keys of s.
func (s Sender) UseAs(t testenv.Failer, id wire.SenderID, payload string, routers ...crypto.Key) wire.IPv4 {
	segments, sessions := make([]wire.Segment, len(routers)), make([]crypto.Key, len(routers))
	for i := range segments {
		segments[i] = wire.Segment(i + 1)
	}
	b, err := wire.AppendSNAPP(make([]byte, wire.IPv4HeaderLen), wire.SNAPPAccountableUse, wire.ProtocolHost, segments, []byte(payload))
	testenv.Must(t, err)
	ip := address(b)
	for i, key := range routers {
		sessions[i] = account.SessionKey(key.AccountKey(), ip, s.ID(), segments[i])
	}
	p := wire.SNAPP(ip.Payload())
	*p.SenderID() = id
	account.PutMACs(p, sessions)
	return ip
}

func address(ip []byte) wire.IPv4 {
	h := wire.IPv4Header{Src: netip.MustParseAddr("192.0.2.1"), Dst: netip.MustParseAddr("198.51.100.1"), TTL: 64, Protocol: wire.ProtocolSNAPP}
	h.Put(ip)
	return ip
}

// Frame returns a packet in Ethernet.
func Frame(ip []byte) []byte {
	return wire.AppendEthernet(nil, wire.MAC{2}, wire.MAC{4}, wire.EtherTypeIPv4, ip)
}

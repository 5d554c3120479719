package snapp

import (
	"bytes"
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/account"
	"github.com/waymark-net/waymark/internal/reference"
	"github.com/waymark-net/waymark/internal/testenv"
	"github.com/waymark-net/waymark/internal/traffic"
	"github.com/waymark-net/waymark/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	variants = []wire.SNAPPVariant{wire.SNAPPPlain, wire.SNAPPCached, wire.SNAPPAnonymous, wire.SNAPPAccountable}

	alice, bob, carol = addrOf("10.0.1.1"), addrOf("10.0.2.1"), addrOf("10.0.2.2")
)

func addrOf(ip string) Addr { return Addr{IP: netip.MustParseAddr(ip)} }

func newCredential(t testing.TB, v wire.SNAPPVariant) Credential {
	if v != wire.SNAPPAccountable {
		return Credential{}
	}
	key := crypto.NewRealmKey()
	certificate, err := account.SelfSigned("sender", key)
	testenv.Must(t, err)
	return Credential{certificate, key}
}

// The routers, by their IDs. A host's ID is firstHost and the last byte of its address.
//
//	             ┌─ quick ─┐
//	10.0.1 ── west ─ slow ── east ── 10.0.2
//	             └ slowest ┘
const (
	quick wire.NeighborID = iota + 1
	slow
	slowest
	west
	east
	firstHost
)

// A network is of reference routers, on a fake clock. Each in the middle delays a packet by its ID in milliseconds.
type network struct {
	*testing.T

	mu      sync.Mutex
	routers map[wire.NeighborID]*reference.Router
	middles []wire.NeighborID // the next hops of the route across; without any, no router has routes
	broken  map[wire.NeighborID]bool
	labels  []uint32 // as they first came, so that the next hops take turns
	trusted []*x509.Certificate
	links   map[netip.Addr]*link
	sent    []wire.IPv4
	arrived []arrival
	changes map[Addr][]ChangeKind // by the host that heard of them
}

type arrival struct {
	Packet
	whole wire.IPv4
	by    wire.NeighborID
}

func inNetwork(t *testing.T, test func(*network)) {
	synctest.Test(t, func(t *testing.T) {
		n := &network{
			T: t, routers: map[wire.NeighborID]*reference.Router{}, middles: []wire.NeighborID{quick},
			broken: map[wire.NeighborID]bool{}, links: map[netip.Addr]*link{}, changes: map[Addr][]ChangeKind{},
		}
		for id := quick; id < firstHost; id++ {
			r := traffic.NewRouter(crypto.Key{byte(id)}, 8, 0)
			r.Cache, r.Trust, n.routers[id] = reference.Cache{}, account.NewTrust(), r
		}
		test(n)
	})
}

func eachVariant(t *testing.T, test func(*network, wire.SNAPPVariant)) {
	for _, v := range variants {
		t.Run(v.String(), func(t *testing.T) { inNetwork(t, func(n *network) { test(n, v) }) })
	}
}

func (n *network) locked(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
}

func (n *network) route(middles ...wire.NeighborID) { n.locked(func() { n.middles = middles }) }
func (n *network) setBroken(id wire.NeighborID, is bool) {
	n.locked(func() { n.broken[id] = is })
}

func (n *network) eachRouter(change func(*reference.Router)) {
	n.locked(func() {
		for _, r := range n.routers {
			change(r)
		}
	})
}

// pass lets time go by, and all that is due happen.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func attachment(host netip.Addr) (router, id wire.NeighborID) {
	return west + wire.NeighborID(host.As4()[2]-1)%2, firstHost + wire.NeighborID(host.As4()[3])
}

func (n *network) nextHop(at wire.NeighborID, ip wire.IPv4) (wire.NeighborID, bool) {
	switch edge, host := attachment(ip.Dst()); {
	case len(n.middles) == 0:
		return 0, false
	case at == edge:
		return host, true
	case at < west:
		return edge, true
	}
	label := binary.BigEndian.Uint32(wire.SNAPP(ip.Payload()).Payload())
	if !slices.Contains(n.labels, label) {
		n.labels = append(n.labels, label)
	}
	return n.middles[slices.Index(n.labels, label)%len(n.middles)], true
}

// carry takes a packet from a host's link to its end, or to where it is dropped.
func (n *network) carry(from *link, ip wire.IPv4) {
	n.sent = append(n.sent, ip)
	at, host := attachment(from.address)
	var by wire.NeighborID
	for previous := (reference.Neighbor{ID: host, Edge: true}); at < firstHost; {
		if at < west {
			by = at
		}
		r := n.routers[at]
		r.Route = func(netip.Addr) (wire.NeighborID, bool) { return n.nextHop(at, ip) }
		out, next, err := r.Forward(ip, previous)
		if err != nil || n.broken[at] {
			return
		}
		ip, previous, at = out, reference.Neighbor{ID: at}, next
	}
	if len(ip) > from.mtu {
		n.Errorf("a %s has grown to %d bytes, and the MTU is %d", wire.SNAPP(ip.Payload()).Type(), len(ip), from.mtu)
	}
	p, _ := Receive(ip) // a Conn counts what this refuses
	n.arrived = append(n.arrived, arrival{p, ip, by})
	if to := n.links[ip.Dst()]; to != nil {
		time.AfterFunc(time.Duration(by)*time.Millisecond, func() { to.put(ip) })
	}
}

// A link gives what is written to a function, and has what is put read.
type link struct {
	address netip.Addr
	mtu     int
	write   func(wire.IPv4)
	inbox   chan []byte
	closed  chan struct{}
}

func newLink(write func(wire.IPv4)) *link {
	return &link{write: write, inbox: make(chan []byte), closed: make(chan struct{})}
}

func (l *link) put(packet []byte) {
	select {
	case l.inbox <- packet:
	case <-l.closed:
	}
}

func (l *link) Read(b []byte) (int, error) {
	select {
	case packet := <-l.inbox:
		return copy(b, packet), nil
	case <-l.closed:
		return 0, net.ErrClosed
	}
}

func (l *link) Write(packet []byte) (int, error) {
	l.write(bytes.Clone(packet))
	return len(packet), nil
}

func (l *link) Close() error {
	close(l.closed)
	return nil
}

// listen starts a host that the routers trust.
func (n *network) listen(at Addr, c Config) *Conn {
	l := newLink(nil)
	l.write = func(ip wire.IPv4) { n.locked(func() { n.carry(l, ip) }) }
	c.Address, c.Credential, c.Link = at.IP, newCredential(n, c.Variant), l
	c.OnChange = func(change Change) { n.locked(func() { n.changes[at] = append(n.changes[at], change.Kind) }) }
	conn, err := Listen(c)
	testenv.Must(n, err)
	n.Cleanup(func() { _ = conn.Close() }) // the test may have
	n.locked(func() {
		if l.address, l.mtu, n.links[at.IP] = at.IP, conn.config.MTU, l; c.Credential.Certificate != nil {
			n.trusted = append(n.trusted, c.Credential.Certificate)
		}
	})
	n.eachRouter(func(r *reference.Router) { r.Trust = account.NewTrust(n.trusted...) })
	return conn
}

// pinned returns alice and bob, once she has so many paths to him.
func (n *network) pinned(v wire.SNAPPVariant, paths int) (a, b *Conn) {
	n.Helper()
	a, b = n.listen(alice, Config{Variant: v, Paths: paths}), n.listen(bob, Config{})
	if found, err := a.Lookup(n.Context(), bob); len(found) != paths {
		n.Fatalf("found %+v (%v), want %d paths", found, err, paths)
	}
	pass(probeInterval + 20*time.Millisecond)
	n.heard(slices.Repeat([]ChangeKind{Pinned}, paths)...)
	return a, b
}

// heard checks the changes that alice has been told of since the last call.
func (n *network) heard(want ...ChangeKind) {
	n.Helper()
	n.locked(func() {
		n.Helper()
		if got := n.changes[alice]; !slices.Equal(got, want) {
			n.Errorf("the changes are %v, want %v", got, want)
		}
		clear(n.changes)
	})
}

// arrivalOf returns the last packet that had some text in it.
func (n *network) arrivalOf(text string) (found arrival) {
	n.locked(func() {
		for _, a := range n.arrived {
			if bytes.Contains(a.Payload, []byte(text)) {
				found = a
			}
		}
	})
	return found
}

func (n *network) countSent() (count int) {
	n.locked(func() { count = len(n.sent) })
	return count
}

func (n *network) write(c *Conn, to net.Addr, text string) {
	n.Helper()
	_, err := c.WriteTo([]byte(text), to)
	testenv.Must(n, err)
}

// send checks that a datagram gets through, and returns where it seems to be from.
func (n *network) send(from, to *Conn, at net.Addr, text string) Addr {
	n.Helper()
	n.write(from, at, text)
	testenv.Must(n, to.SetReadDeadline(time.Now().Add(time.Second)))
	buffer := make([]byte, len(text)+1)
	size, source, err := to.ReadFrom(buffer)
	if testenv.Must(n, err); string(buffer[:size]) != text {
		n.Fatalf("sent %.20q, of %d bytes, and got %.20q, of %d", text, len(text), buffer[:size], size)
	}
	addr, _ := source.(Addr)
	return addr
}

const streamInterval = 50 * time.Millisecond

// stream has alice write to bob for a while. It returns for how long her datagrams were lost, and how the last arrived.
func (n *network) stream(a, b *Conn, d time.Duration) (lost time.Duration, last arrival) {
	n.Helper()
	var text string
	for end := time.Now().Add(d); time.Now().Before(end); {
		before := b.Counters().Received
		text = fmt.Sprint("at ", time.Now().UnixNano())
		n.write(a, bob, text)
		if pass(streamInterval); b.Counters().Received == before {
			lost += streamInterval
		} else if _, _, err := b.ReadFrom(nil); err != nil {
			n.Fatal(err)
		}
	}
	return lost, n.arrivalOf(text)
}

// flows checks a stream: that it is lost for no longer than allowed, and ends on a pinned path through one router.
func (n *network) flows(a, b *Conn, d, mayLose time.Duration, by wire.NeighborID) {
	n.Helper()
	testenv.Must(n, b.SetReadDeadline(time.Time{}))
	want := a.config.Variant.Use()
	if want == wire.SNAPPFlowUse {
		want = wire.SNAPPFlowOnly
	}
	if lost, last := n.stream(a, b, d); lost > mayLose || last.by != by || last.Type != want || last.Changed {
		n.Errorf("lost %v, and ended as %s by router %d, changed: %t; want up to %v, and %s by %d", lost, last.Type, last.by, last.Changed, mayLose, want, by)
	}
}

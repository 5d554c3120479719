package realmrpc

import (
	"hash/maphash"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/waymark-net/waymark/realm"
)

// Limits on callers. Keys are free, so a caller counts by where it comes from: an IPv4 address, an IPv6 /64,
// or the neighbor from which an ICING path enters the realm. All before that could be invented.
const (
	maxConnections       = 512
	maxSourceConnections = 32
	// callsPerSecond counts a connection as a call too.
	callsPerSecond = 500
	// sourceBuckets bounds the memory. Sources that hash to one bucket share its limits.
	sourceBuckets = 4096
)

type sources struct {
	seed    maphash.Seed
	buckets [sourceBuckets]source
}

type source struct {
	calls       *rate.Limiter
	connections atomic.Int32
}

func newSources() *sources {
	s := &sources{seed: maphash.MakeSeed()}
	for i := range s.buckets {
		s.buckets[i].calls = rate.NewLimiter(callsPerSecond, callsPerSecond)
	}
	return s
}

func (s *sources) ofAddress(a net.Addr) *source {
	at, _ := netip.ParseAddrPort(a.String())
	addr := at.Addr().Unmap()
	site, _ := addr.Prefix(min(addr.BitLen(), 64))
	return &s.buckets[maphash.Comparable(s.seed, site)%sourceBuckets]
}

func (s *sources) ofPath(p realm.Path) *source {
	return &s.buckets[maphash.Comparable(s.seed, p[len(p)-2].Realm)%sourceBuckets]
}

// A guardedListener closes at once any connection that is over a limit, and each of the others in time.
type guardedListener struct {
	net.Listener
	sources     *sources
	connections atomic.Int32
}

func (l *guardedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		from := l.sources.ofAddress(conn.RemoteAddr())
		if l.connections.Load() >= maxConnections || from.connections.Load() >= maxSourceConnections || !from.calls.Allow() {
			_ = conn.Close() // the caller hears of it either way
			continue
		}
		l.connections.Add(1)
		from.connections.Add(1)
		c := &guardedConn{Conn: conn, close: sync.OnceValue(func() error {
			l.connections.Add(-1)
			from.connections.Add(-1)
			return conn.Close()
		})}
		c.timer = time.AfterFunc(2*lifetime, func() { _ = c.close() })
		return c, nil
	}
}

type guardedConn struct {
	net.Conn
	close func() error
	timer *time.Timer
}

func (c *guardedConn) Close() error {
	c.timer.Stop()
	return c.close()
}

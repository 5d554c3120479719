package snapp

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/account"
	"github.com/waymark-net/waymark/internal/frame"
	"github.com/waymark-net/waymark/internal/proptest"
	"github.com/waymark-net/waymark/internal/testenv"
	"github.com/waymark-net/waymark/wire"
)

func TestListenNamesWhatIsWrong(t *testing.T) {
	const accountable = wire.SNAPPAccountable
	good := newCredential(t, accountable)
	large, err := account.SelfSigned(strings.Repeat("x", 150), good.Key)
	testenv.Must(t, err)
	for want, c := range map[string]Config{
		"the address is missing":           {},
		"not the IPv4 address of one host": {Address: netip.MustParseAddr("224.0.0.1")},
		"there is no variant 4":            {Address: alice.IP, Variant: 4},
		"and this is plain":                {Address: alice.IP, Credential: good},
		"needs a certificate and its key":  {Address: alice.IP, Variant: accountable, Credential: Credential{Key: good.Key}},
		"is for another key":               {Address: alice.IP, Variant: accountable, Credential: Credential{good.Certificate, crypto.NewRealmKey()}},
		"1 to 16 paths":                    {Address: alice.IP, Paths: MaxPaths + 1},
		"from 576 to 9216, not 575":        {Address: alice.IP, MTU: 575},
		"no room for a router":             {Address: alice.IP, Variant: accountable, Credential: Credential{large, good.Key}, MTU: 576},
	} {
		c.Link = newLink(nil)
		conn, err := Listen(c)
		if err == nil {
			testenv.Must(t, conn.Close())
		}
		testenv.Refused(t, err, want)
	}
	testenv.Refused(t, errorOf(Listen(Config{Address: netip.MustParseAddr("203.0.113.77")})), "no interface of this host has 203.0.113.77")
}

func TestTheExampleFileLoads(t *testing.T) {
	c, err := LoadConfig(filepath.Join(testenv.Root(t), "configs", "host-snapp.yaml"))
	if testenv.Must(t, err); c.Address.String() != "192.0.2.10" || c.Variant != wire.SNAPPCached || c.Paths != 2 {
		t.Errorf("got %+v", c)
	}
}

func TestDatagramsGoWholeUpToTheMTUAndThenInPieces(t *testing.T) {
	text := string(proptest.NewSource(1).Bytes(MaxDatagram))
	eachVariant(t, func(n *network, v wire.SNAPPVariant) {
		a, b := n.listen(alice, Config{Variant: v, MTU: 576}), n.listen(bob, Config{MTU: 576})
		from := n.send(a, b, bob, text[:2000]) // before a path is pinned
		pass(probeInterval / 2)
		for _, c := range []struct {
			from, to *Conn
			at       Addr
		}{{a, b, bob}, {b, a, from}} {
			n.send(c.from, c.to, c.at, "")
			pass(10 * time.Millisecond)
			for more, want := range []int{1, 2} {
				before := n.countSent()
				if n.send(c.from, c.to, c.at, text[:c.from.MTU(c.at)+more]); n.countSent()-before != want {
					n.Errorf("%d bytes over the MTU went in %d packets", more, n.countSent()-before)
				}
			}
		}
		n.send(a, b, bob, text)
		n.send(b, a, from, text)
	})
}

func TestPingComesBackAtAnySize(t *testing.T) {
	eachVariant(t, func(n *network, v wire.SNAPPVariant) {
		a, _ := n.listen(alice, Config{Variant: v}), n.listen(bob, Config{})
		for _, size := range []int{0, 60000} {
			if p, err := a.Ping(n.Context(), bob, size); err != nil || p.RTT != 2*time.Millisecond || len(p.Segments) != 3 {
				n.Errorf("%d bytes: got %+v, %v", size, p, err)
			}
		}
		testenv.Refused(n, errorOf(a.Ping(n.Context(), bob, 60001)), "from 0 to 60000")
	})
}

func TestWritesThatCannotGoSayWhy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newLone(t, wire.SNAPPAccountable)
		for want, c := range map[string]struct {
			to   net.Addr
			size int
		}{
			"is a *net.UDPAddr":                {new(net.UDPAddr), 0},
			"is a <nil>":                       {nil, 0},
			"is a nil *snapp.Addr":             {(*Addr)(nil), 0},
			"the address is missing":           {Addr{}, 0},
			"not the IPv4 address of one host": {addrOf("::1"), 0},
			"nothing has come from that":       {Addr{Session: Session{1}}, 0},
			"over the limit of 65000":          {&bob, MaxDatagram + 1},
			"accountable probes get no answer": {bob, 1000},
		} {
			testenv.Refused(t, errorOf(h.WriteTo(make([]byte, c.size), c.to)), want)
		}
	})
}

func TestACertificateThatIsOutOfDateIsBlamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newLone(t, wire.SNAPPAccountable)
		pass(time.Until(h.config.Credential.Certificate.NotAfter))
		testenv.Refused(t, errorOf(h.Lookup(t.Context(), bob)), "the certificate is valid from 1999-12-31 00:00:00 to 2009-12-31 00:00:00 UTC")
	})
}

func TestDeadlinesAndCloseEndEveryWait(t *testing.T) {
	const after = 100 * time.Millisecond
	read := func(_ context.Context, c *Conn) error {
		_, _, err := c.ReadFrom(nil)
		return err
	}
	write := func(_ context.Context, c *Conn) error { return errorOf(c.WriteTo(make([]byte, 1000), bob)) }
	lookup := func(ctx context.Context, c *Conn) error { return errorOf(c.Lookup(ctx, bob)) }
	ping := func(ctx context.Context, c *Conn) error { return errorOf(c.Ping(ctx, bob, 0)) }
	closing := func(c *Conn) error { return c.Close() }
	for name, c := range map[string]struct {
		wait      func(context.Context, *Conn) error
		interrupt func(*Conn) error // halfway to the context's end
		want      error
		took      time.Duration
	}{
		"read, deadline now":    {read, func(c *Conn) error { return c.SetReadDeadline(time.Now()) }, os.ErrDeadlineExceeded, after},
		"read, deadline later":  {read, func(c *Conn) error { return c.SetDeadline(time.Now().Add(after)) }, os.ErrDeadlineExceeded, 2 * after},
		"write, deadline later": {write, func(c *Conn) error { return c.SetWriteDeadline(time.Now().Add(after)) }, os.ErrDeadlineExceeded, 2 * after},
		"lookup, context":       {lookup, func(c *Conn) error { return c.SetDeadline(time.Now()) }, context.DeadlineExceeded, 2 * after},
		"ping, context":         {ping, func(c *Conn) error { return c.SetDeadline(time.Now()) }, context.DeadlineExceeded, 2 * after},
		"read, close":           {read, closing, net.ErrClosed, after},
		"write, close":          {write, closing, net.ErrClosed, after},
		"lookup, close":         {lookup, closing, net.ErrClosed, after},
		"ping, close":           {ping, closing, net.ErrClosed, after},
	} {
		t.Run(name, func(t *testing.T) {
			inNetwork(t, func(n *network) {
				a, began, interrupted := n.listen(alice, Config{Variant: wire.SNAPPAccountable}), time.Now(), make(chan error, 1)
				ctx, cancel := context.WithTimeout(n.Context(), 2*after)
				defer cancel()
				time.AfterFunc(after, func() { interrupted <- c.interrupt(a) })
				err := c.wait(ctx, a)
				op, _ := errors.AsType[*net.OpError](err)
				if testenv.Must(n, <-interrupted); op == nil || !errors.Is(err, c.want) || op.Timeout() == errors.Is(c.want, net.ErrClosed) || time.Since(began) != c.took {
					n.Errorf("got %v after %v, want %v after %v", err, time.Since(began), c.want, c.took)
				}
			})
		})
	}
}

func TestADeadlineCanBeLiftedAndCloseIsFinal(t *testing.T) {
	inNetwork(t, func(n *network) {
		a, b := n.pinned(wire.SNAPPPlain, 1)
		n.write(a, bob, "waiting")
		pass(probeInterval)
		read := func(c *Conn) error {
			_, _, err := c.ReadFrom(nil)
			return err
		}
		testenv.Must(n, b.SetDeadline(time.Now()))
		for _, err := range []error{read(b), errorOf(b.WriteTo(nil, alice))} {
			testenv.Refused(n, err, "i/o timeout")
		}
		testenv.Must(n, b.SetDeadline(time.Time{}), read(b), errorOf(b.WriteTo(nil, alice)), b.Close())
		pass(probeInterval)
		testenv.Must(n, a.Close())
		before := n.countSent()
		for i, err := range []error{
			read(a), errorOf(a.WriteTo(nil, bob)), errorOf(a.Lookup(n.Context(), bob)), errorOf(a.Ping(n.Context(), bob, 0)),
			a.Prefer(bob, 1), a.SetDeadline(time.Time{}), a.Close(),
		} {
			if !errors.Is(err, net.ErrClosed) {
				n.Errorf("call %d: got %v", i, err)
			}
		}
		if pass(time.Minute); n.countSent() != before {
			n.Errorf("%d packets were sent after Close", n.countSent()-before)
		}
	})
}

type failingLink struct{ *link }

func (l failingLink) Read(b []byte) (int, error) {
	if n, err := l.link.Read(b); n > 0 || err != nil {
		return n, err
	}
	return 0, errors.New("the cable is out")
}

func TestTheQueueIsBoundedAndIsReadBeforeTheLinksFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const queueLen = 1024
		l := newLink(nil)
		conn, err := Listen(Config{Address: alice.IP, Link: failingLink{l}})
		testenv.Must(t, err)
		defer conn.Close()
		for range queueLen + 1 {
			l.put(forge(t, wire.SNAPPUse, bob, frame.Frame{}))
		}
		l.put(nil)
		read := -1
		for synctest.Wait(); err == nil; read++ {
			_, _, err = conn.ReadFrom(nil)
		}
		if testenv.Refused(t, err, "the cable is out"); read != queueLen || conn.Counters() != (Counters{Received: queueLen, Overflowed: 1}) {
			t.Errorf("read %d, with %+v", read, conn.Counters())
		}
	})
}

func TestPeersAreLimited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newLone(t, wire.SNAPPPlain)
		next := bob
		for range MaxPeers {
			testenv.Must(t, errorOf(h.WriteTo(nil, next)))
			next.IP = next.IP.Next()
		}
		testenv.Refused(t, errorOf(h.WriteTo(nil, next)), "1024 peers are in use")
		testenv.Must(t, errorOf(h.WriteTo(nil, bob)))
	})
}

func TestAnIdlePeerIsProbedSeldomAndThenForgotten(t *testing.T) {
	inNetwork(t, func(n *network) {
		a, b := n.pinned(wire.SNAPPAnonymous, 1)
		from := n.send(a, b, bob, "hello")
		pass(idleLimit / 2)
		n.send(b, a, from, "traffic counts either way")
		pass(quietInterval)
		before := n.countSent()
		pass(idleLimit - 2*quietInterval)
		if probes := (n.countSent() - before) / 2; len(a.Paths(bob)) != 1 || probes < 20 || probes > int(idleLimit/quietInterval) {
			n.Errorf("after %d probes, the paths are %+v", probes, a.Paths(bob))
		}
		pass(quietInterval + scoutInterval)
		before = n.countSent()
		if pass(idleLimit); a.Paths(bob) != nil || n.countSent() != before || len(a.sessions) > 0 {
			n.Errorf("%d more packets were sent, and the paths are %+v", n.countSent()-before, a.Paths(bob))
		}
		if _, err := b.WriteTo(nil, from); !errors.Is(err, ErrNoPath) {
			n.Errorf("a reply to the old session: %v", err)
		}
		if again := n.send(a, b, bob, "hello again"); again == from {
			n.Error("the session is the same")
		}
	})
}

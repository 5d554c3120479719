package realmrpc

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/testenv"
)

// mirror denies each request, with the caller's name as the reason.
type mirror struct {
	apiv1.UnimplementedConsentServiceServer
}

func (mirror) Consent(ctx context.Context, _ *apiv1.ConsentRequest) (*apiv1.ConsentResponse, error) {
	return &apiv1.ConsentResponse{Denial: &apiv1.Denial{Reason: CallerOf(ctx).Realm.String()}}, nil
}

var serverKey, clientKey = crypto.RealmKeyFromSeed([32]byte{1}), crypto.RealmKeyFromSeed([32]byte{2})

func credentialsOf(t testing.TB, key *crypto.RealmKey) *Credentials {
	c, err := NewCredentials(key)
	testenv.Must(t, err)
	return c
}

func newMirror(t testing.TB) *Server {
	s := NewServer(credentialsOf(t, serverKey), func(string, Caller, any, error) {})
	apiv1.RegisterConsentServiceServer(s, mirror{})
	t.Cleanup(s.Close)
	return s
}

func TestBothEndsAreKnownByTheirKeys(t *testing.T) {
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	s, caller := newMirror(t), credentialsOf(t, clientKey)
	go func() { _ = s.Serve(l) }()
	api := apiv1.NewConsentServiceClient(caller.Over(Contact{serverKey.Name(), l.Addr().String()}))
	reply, err := api.Consent(t.Context(), new(apiv1.ConsentRequest))
	if testenv.Must(t, err); reply.GetDenial().GetReason() != clientKey.Name().String() {
		t.Errorf("got %v", reply)
	}
	if _, err = api.Consent(t.Context(), &apiv1.ConsentRequest{Challenge: make([]byte, MaxRequest)}); CodeOf(err) != codes.ResourceExhausted {
		t.Errorf("a request over the limit got %v", err)
	}
	_, err = apiv1.NewConsentServiceClient(caller.Over(Contact{clientKey.Name(), l.Addr().String()})).Consent(t.Context(), new(apiv1.ConsentRequest))
	testenv.Refused(t, err, "it has the key of realm "+serverKey.Name().Short())

	keyless := caller.config(nil)
	keyless.Certificates = nil
	conn, err := (&tls.Dialer{Config: keyless}).DialContext(t.Context(), "tcp", l.Addr().String())
	testenv.Must(t, err)
	defer conn.Close()
	_, err = conn.Read(make([]byte, 1))
	testenv.Refused(t, err, "certificate required")
}

// pipes is a listener in memory, whose callers have any addresses.
type pipes struct {
	conns  chan net.Conn
	closed chan struct{}
}

type addressed struct {
	net.Conn
	from netip.Addr
}

func (c addressed) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(c.from, 1))
}

func (p pipes) Addr() net.Addr { return new(net.TCPAddr) }
func (p pipes) Close() error   { close(p.closed); return nil }
func (p pipes) Accept() (net.Conn, error) {
	select {
	case c := <-p.conns:
		return c, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func servePipes(t *testing.T) (dial func(from netip.Addr) net.Conn) {
	s, p := newMirror(t), pipes{make(chan net.Conn), make(chan struct{})}
	go func() { _ = s.Serve(p) }()
	return func(from netip.Addr) net.Conn {
		near, far := net.Pipe()
		t.Cleanup(func() { _ = near.Close() })
		p.conns <- addressed{far, from}
		synctest.Wait()
		return near
	}
}

// isOpen takes no time, as a pipe that is closed refuses a deadline.
func isOpen(c net.Conn) bool { return c.SetDeadline(time.Time{}) == nil }

func TestConnectionsAreBoundedInNumber(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dial, open := servePipes(t), 0
		count := func(tries int, from func(i int) netip.Addr) int {
			for i := range tries {
				if isOpen(dial(from(i))) {
					open++
				}
			}
			return open
		}
		if count(100, func(i int) netip.Addr { return netip.AddrFrom16([16]byte{0x20, 15: byte(i)}) }) != maxSourceConnections {
			t.Errorf("one IPv6 site has %d connections", open)
		}
		if count(1000, func(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}) }) != maxConnections {
			t.Errorf("there are %d connections", open)
		}
	})
}

func TestConnectionsAreBoundedInTimeAndRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dial, from := servePipes(t), netip.MustParseAddr("192.0.2.1")
		secure := tls.Client(dial(from), credentialsOf(t, clientKey).config(nil))
		testenv.Must(t, secure.HandshakeContext(t.Context()))
		// This one starts HTTP/2 with empty settings, and then ignores all that it is told.
		go func() {
			_, _ = io.WriteString(secure, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\x00\x00\x00\x04\x00\x00\x00\x00\x00")
		}()
		began, lasted := time.Now(), make(chan time.Duration)
		for _, conn := range []net.Conn{dial(from), secure} {
			go func() {
				_, _ = io.Copy(io.Discard, conn)
				lasted <- time.Since(began)
			}()
		}
		if silent, stubborn := <-lasted, <-lasted; silent != handshakeTimeout || stubborn <= handshakeTimeout || stubborn > 2*lifetime {
			t.Errorf("they lasted %v and %v", silent, stubborn)
		}
		admitted := 0
		for range 2 * callsPerSecond {
			conn := dial(from)
			if isOpen(conn) {
				admitted++
			}
			testenv.Must(t, conn.Close())
			synctest.Wait()
		}
		if admitted != callsPerSecond {
			t.Errorf("%d were admitted at once", admitted)
		}
	})
}

func FuzzCall(f *testing.F) {
	f.Add([]byte(apiv1.ConsentService_Consent_FullMethodName + "\x00\x12\x01x"))
	s := newMirror(f)
	f.Fuzz(func(t *testing.T, body []byte) {
		if answer := s.call(Caller{}, body); len(answer) < 2 {
			t.Errorf("the answer is %q", answer)
		}
	})
}

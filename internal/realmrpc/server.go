package realmrpc

import (
	"context"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/tap"

	"github.com/waymark-net/waymark/realm"
)

// Limits on a connection.
const (
	maxStreams       = 2
	handshakeTimeout = 3 * time.Second
	// A connection is asked to leave after lifetime, and is closed as long again after that.
	lifetime = 5 * time.Second
)

// A Server answers calls, whichever way they come.
type Server struct {
	grpc    *grpc.Server
	methods map[string]method
	observe Observer
	sources *sources
	working chan struct{} // has a token for each call in ICING packets that is being answered
}

type method struct {
	service any
	handler grpc.MethodHandler
}

// An Observer hears of each call that has been admitted.
type Observer func(method string, caller Caller, reply any, err error)

// A Caller is who makes a call. TLS or ICING has shown that it holds the realm's key.
type Caller struct {
	Realm realm.Name
	// Transport is "tls" or "icing".
	Transport string
}

type callerKey struct{}

// WithCaller returns the context of a call.
func WithCaller(ctx context.Context, c Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, c)
}

// CallerOf returns who makes a call.
func CallerOf(ctx context.Context) Caller {
	c, _ := ctx.Value(callerKey{}).(Caller)
	return c
}

// NewServer returns a server that has no services yet.
func NewServer(c *Credentials, observe Observer) *Server {
	s := &Server{methods: map[string]method{}, observe: observe, sources: newSources(), working: make(chan struct{}, maxQuestions)}
	s.grpc = grpc.NewServer(
		grpc.Creds(credentials.NewTLS(c.config(nil))), grpc.InTapHandle(s.admit), grpc.UnaryInterceptor(s.intercept),
		grpc.ConnectionTimeout(handshakeTimeout), grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionAge: lifetime}),
		grpc.MaxConcurrentStreams(maxStreams), grpc.MaxRecvMsgSize(MaxRequest), grpc.MaxHeaderListSize(4<<10), grpc.StaticStreamWindowSize(64<<10))
	return s
}

// RegisterService implements [grpc.ServiceRegistrar].
func (s *Server) RegisterService(desc *grpc.ServiceDesc, service any) {
	s.grpc.RegisterService(desc, service)
	for _, m := range desc.Methods {
		s.methods["/"+desc.ServiceName+"/"+m.MethodName] = method{service, m.Handler}
	}
}

// Serve takes TLS on a listener until Close.
func (s *Server) Serve(l net.Listener) error {
	return s.grpc.Serve(&guardedListener{Listener: l, sources: s.sources})
}

// Close ends all connections, and waits for the calls that came in ICING packets. No more of those may come.
func (s *Server) Close() {
	s.grpc.Stop()
	for range cap(s.working) {
		s.working <- struct{}{}
	}
}

var errBusy = status.Error(codes.ResourceExhausted, "too many calls; try again later")

// admit judges a call by its headers, so that a refused one is never read.
func (s *Server) admit(ctx context.Context, _ *tap.Info) (context.Context, error) {
	p, _ := peer.FromContext(ctx)
	info, _ := p.AuthInfo.(credentials.TLSInfo)
	name, err := nameOf(info.State)
	switch {
	case err != nil:
		return nil, status.Error(codes.Unauthenticated, err.Error())
	case !s.sources.ofAddress(p.Addr).calls.Allow():
		return nil, errBusy
	}
	return WithCaller(ctx, Caller{name, "tls"}), nil
}

func (s *Server) intercept(ctx context.Context, request any, call *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
	reply, err := handle(ctx, request)
	s.observe(call.FullMethod, CallerOf(ctx), reply, err)
	return reply, err
}

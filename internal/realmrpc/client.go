package realmrpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"
	"unicode"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/realm"
)

const (
	// MaxRequest is the limit on a request over TLS. It holds 32 partial paths of any length.
	MaxRequest = 160 << 10
	// Only a provider, which the caller has chosen, may send the larger reply.
	maxReply, maxProviderReply = 1 << 20, 4 << 20
	// callTimeout is how long a client waits over TLS.
	callTimeout = 5 * time.Second
)

// A Contact is where a realm's server takes TLS, and the key that it must have.
type Contact struct {
	Realm   realm.Name
	Address string
}

func (c Contact) String() string {
	return fmt.Sprintf("the server of %s at %s", c.Realm.Short(), c.Address)
}

// An Invoker makes calls. It is what generated clients take, and has no streams.
type Invoker func(ctx context.Context, method string, request, reply any) error

// Invoke implements [grpc.ClientConnInterface].
func (i Invoker) Invoke(ctx context.Context, method string, request, reply any, _ ...grpc.CallOption) error {
	return i(ctx, method, request, reply)
}

// NewStream implements [grpc.ClientConnInterface].
func (Invoker) NewStream(context.Context, *grpc.StreamDesc, string, ...grpc.CallOption) (grpc.ClientStream, error) {
	return nil, errors.ErrUnsupported
}

// Over returns an invoker that connects for each call. Calls are rare, and servers keep no connection for long.
func (c *Credentials) Over(to Contact) Invoker {
	return func(ctx context.Context, method string, request, reply any) error {
		ctx, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		// gRPC would bury the cause of a failure to connect in its own words.
		secure, err := (&tls.Dialer{Config: c.config(&to.Realm)}).DialContext(ctx, "tcp", to.Address)
		if op, ok := errors.AsType[*net.OpError](err); ok {
			err = op.Err
		}
		if err != nil {
			return fmt.Errorf("cannot reach %s: %w", to, err)
		}
		defer secure.Close()
		var used atomic.Bool
		conn, err := grpc.NewClient("passthrough:///realm", grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
				if used.Swap(true) {
					return nil, errors.New("the server closed the connection")
				}
				return secure, nil
			}))
		if err != nil {
			return err
		}
		defer conn.Close()
		limit := maxReply
		if method == apiv1.ConfigurationService_Configure_FullMethodName {
			limit = maxProviderReply
		}
		if err := conn.Invoke(ctx, method, request, reply, grpc.MaxCallRecvMsgSize(limit)); err != nil {
			return refusalBy(to.Realm, status.Convert(err))
		}
		return nil
	}
}

// A Refusal is the status with which a call has failed.
type Refusal struct {
	By     realm.Name
	Code   codes.Code
	Reason string
}

func (r *Refusal) Error() string { return fmt.Sprintf("the server of %s: %s", r.By.Short(), r.Reason) }

func refusalBy(server realm.Name, s *status.Status) error {
	return &Refusal{server, s.Code(), Printable(s.Message())}
}

// CodeOf returns the code of a [Refusal], or Unknown for any other error.
func CodeOf(err error) codes.Code {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return r.Code
	}
	return codes.Unknown
}

// Printable makes a stranger's words fit for a terminal or a log.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, fmt.Sprintf("%.400s", text))
}

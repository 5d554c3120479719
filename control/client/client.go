// Package client connects to a forwarder's gRPC API. It does not depend on the data plane.
package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/local"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/internal/unixsocket"
)

// MaxMessageSize is the limit on a request, and on a reply.
const MaxMessageSize = 64 << 20

// DefaultSocket returns where a forwarder of this user listens, unless it is told otherwise.
func DefaultSocket() string {
	dir := "/run"
	if os.Geteuid() != 0 {
		if runtime := os.Getenv("XDG_RUNTIME_DIR"); runtime != "" {
			dir = runtime
		} else if cache, err := os.UserCacheDir(); err == nil {
			dir = cache
		}
	}
	return filepath.Join(dir, "waymark", "control.sock")
}

// A Client is a connection to one forwarder. It is safe for concurrent use.
type Client struct {
	apiv1.ForwarderServiceClient
	conn *grpc.ClientConn
}

// Dial connects to the Unix socket of a running forwarder.
func Dial(ctx context.Context, socket string) (*Client, error) {
	// gRPC connects lazily, and would bury the cause of a failure in its own words.
	probe, err := unixsocket.Dial(ctx, socket)
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	if err != nil {
		return nil, fmt.Errorf("no forwarder answers on %s: %w", socket, err)
	}
	if err := probe.Close(); err != nil {
		return nil, err
	}
	return connect("passthrough:///localhost", grpc.WithTransportCredentials(local.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return unixsocket.Dial(ctx, socket) }))
}

func connect(target string, options ...grpc.DialOption) (*Client, error) {
	conn, err := grpc.NewClient(target, append(options, grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(MaxMessageSize)))...)
	if err != nil {
		return nil, err
	}
	return &Client{apiv1.NewForwarderServiceClient(conn), conn}, nil
}

// Conn returns the connection, for the forwarder's other services: health and reflection.
func (c *Client) Conn() grpc.ClientConnInterface { return c.conn }

// Close ends the connection.
func (c *Client) Close() error { return c.conn.Close() }

// Pages takes the results of a call that streams, and returns its pages. An error ends them.
func Pages[Page any](stream grpc.ServerStreamingClient[Page], err error) iter.Seq2[*Page, error] {
	return func(yield func(*Page, error) bool) {
		for err == nil {
			var page *Page
			if page, err = stream.Recv(); err == nil && !yield(page, nil) {
				return
			}
		}
		if !errors.Is(err, io.EOF) {
			yield(nil, err)
		}
	}
}

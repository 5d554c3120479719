// Package server answers the gRPC API. It translates, and leaves all decisions to package state.
package server

import (
	"context"
	"log/slog"
	"time"

	"google.golang.org/grpc"
	grpchealth "google.golang.org/grpc/health"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/client"
	"github.com/waymark-net/waymark/control/internal/access"
	"github.com/waymark-net/waymark/control/internal/health"
	"github.com/waymark-net/waymark/control/internal/state"
	"github.com/waymark-net/waymark/dataplane"
	"github.com/waymark-net/waymark/dataplane/port"
)

const (
	maxStreams = 256 // at once, on each connection
	// farewell is how long calls get to finish at shutdown. A health watch never would.
	farewell = 250 * time.Millisecond
)

// A Backend is the forwarder that a server speaks for.
type Backend struct {
	Forwarder *dataplane.Forwarder
	State     *state.State
	Ports     []port.Port
	Health    func() health.Report
	// Reload reads the config file again, for somebody.
	Reload func(by string) error
	Gate   *access.Gate
	Log    *slog.Logger

	ControlAddress, MetricsAddress string
}

// A Server serves the API, health and reflection.
type Server struct {
	*grpc.Server
	health *grpchealth.Server
	stop   context.CancelFunc
}

type service struct {
	apiv1.UnimplementedForwarderServiceServer
	Backend
	started  time.Time
	stopping context.Context
}

// New returns a server that is ready to Serve.
func New(b Backend) *Server {
	options := append(b.Gate.Options(), grpc.MaxRecvMsgSize(client.MaxMessageSize), grpc.MaxConcurrentStreams(maxStreams), grpc.MaxHeaderListSize(16<<10))
	stopping, stop := context.WithCancel(context.Background())
	s := &Server{grpc.NewServer(options...), grpchealth.NewServer(), stop}
	apiv1.RegisterForwarderServiceServer(s, &service{Backend: b, started: time.Now(), stopping: stopping})
	healthv1.RegisterHealthServer(s, s.health)
	reflection.Register(s)
	s.SetHealth(new(b.Health()))
	return s
}

// SetHealth makes the server as a whole serving if the forwarder is live, and the API's service if it
// is ready.
func (s *Server) SetHealth(r *health.Report) {
	for name, good := range map[string]bool{"": r.Live(), apiv1.ForwarderService_ServiceDesc.ServiceName: r.Ready()} {
		if good {
			s.health.SetServingStatus(name, healthv1.HealthCheckResponse_SERVING)
		} else {
			s.health.SetServingStatus(name, healthv1.HealthCheckResponse_NOT_SERVING)
		}
	}
}

// Close tells health watchers, and ends all calls in short order.
func (s *Server) Close() {
	s.health.Shutdown()
	s.stop()
	finished := make(chan struct{})
	go func() {
		s.GracefulStop()
		close(finished)
	}()
	select {
	case <-finished:
	case <-time.After(farewell):
		go s.Stop() // it may wait behind GracefulStop, for a call that is deriving keys
		select {
		case <-finished:
		case <-time.After(farewell):
		}
	}
}

// Package server answers the gRPC API. It translates, and leaves all decisions to package state.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/client"
	"github.com/waymark-net/waymark/control/internal/entry"
	"github.com/waymark-net/waymark/control/internal/state"
	"github.com/waymark-net/waymark/dataplane"
	"github.com/waymark-net/waymark/dataplane/port"
	"github.com/waymark-net/waymark/internal/reference"
	"github.com/waymark-net/waymark/wire"
)

const (
	maxChanges = 100_000
	maxStreams = 256 // at once, on each connection
	// farewell is how long calls get to finish at shutdown. A health watch never would.
	farewell = 250 * time.Millisecond
)

// A Backend is the forwarder that a server speaks for.
type Backend struct {
	Forwarder      *dataplane.Forwarder
	State          *state.State
	Ports          []port.Port
	MetricsAddress string
	Log            *slog.Logger
}

// A Server serves the API, health and reflection.
type Server struct {
	*grpc.Server
	health *health.Server
}

type service struct {
	apiv1.UnimplementedForwarderServiceServer
	Backend
	started time.Time
}

// New returns a server that is ready to Serve.
func New(b Backend) *Server {
	s := &Server{grpc.NewServer(grpc.MaxRecvMsgSize(client.MaxMessageSize), grpc.MaxConcurrentStreams(maxStreams)), health.NewServer()}
	apiv1.RegisterForwarderServiceServer(s, &service{Backend: b, started: time.Now()})
	s.health.SetServingStatus(apiv1.ForwarderService_ServiceDesc.ServiceName, healthv1.HealthCheckResponse_SERVING)
	healthv1.RegisterHealthServer(s, s.health)
	reflection.Register(s)
	return s
}

// Close tells health watchers, and ends all calls in short order.
func (s *Server) Close() {
	s.health.Shutdown()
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

func (s *service) Apply(_ context.Context, r *apiv1.ApplyRequest) (*apiv1.ApplyResponse, error) {
	if n := len(r.GetChanges()); n > maxChanges {
		return nil, status.Errorf(codes.ResourceExhausted, "changes: %d are over the limit of %d in a batch", n, maxChanges)
	}
	t, err := s.State.Apply(r.GetChanges(), r.GetDryRun())
	if err != nil {
		return nil, refusal(err)
	}
	s.Log.Debug("applied a batch", "changes", len(r.GetChanges()), "dry_run", r.GetDryRun())
	return &apiv1.ApplyResponse{Tables: entry.Sizes(t.Sizes())}, nil
}

func (s *service) ListKeys(context.Context, *apiv1.ListKeysRequest) (*apiv1.ListKeysResponse, error) {
	return &apiv1.ListKeysResponse{Keys: s.State.Keys()}, nil
}

func (s *service) RotateKey(_ context.Context, r *apiv1.RotateKeyRequest) (*apiv1.RotateKeyResponse, error) {
	if err := s.State.Rotate(r); err != nil {
		return nil, refusal(err)
	}
	return &apiv1.RotateKeyResponse{Keys: slices.DeleteFunc(s.State.Keys(), func(k *apiv1.KeyInfo) bool { return k.GetKind() != r.GetKind() })}, nil
}

func (s *service) IssueProof(_ context.Context, r *apiv1.IssueProofRequest) (*apiv1.IssueProofResponse, error) {
	t := s.Forwarder.Tables()
	path, err := client.ParsePath(r.GetPath())
	if err == nil {
		err = t.CheckPath(path)
	}
	if err != nil {
		return nil, refusal(fmt.Errorf("path: %w", err))
	}
	own, index, master := t.RealmKey().Name(), r.GetIndex(), t.MasterKeys().Current
	switch {
	case master == nil:
		return nil, status.Error(codes.FailedPrecondition, "the forwarder has no master key")
	case index == 0:
		index = uint32(path.Index(own))
	case index >= uint32(len(path)) || path[index].Realm != own:
		return nil, status.Errorf(codes.InvalidArgument, "index: hop %d is not this realm", index)
	}
	s.Log.Debug("issued a proof of consent", "path", path)
	proof := reference.PoC(*master, wire.EncodePath(path), int(index))
	return &apiv1.IssueProofResponse{Proof: proof[:], Index: index}, nil
}

// refusal gives an error its status code, and says which change is at fault.
func refusal(err error) error {
	code := codes.InvalidArgument
	switch _, failed := errors.AsType[*state.InstallError](err); {
	case failed:
		code = codes.Internal
	case errors.Is(err, dataplane.ErrNotFound):
		code = codes.NotFound
	case errors.Is(err, dataplane.ErrConflict), errors.Is(err, state.ErrInGrace):
		code = codes.FailedPrecondition
	case errors.Is(err, dataplane.ErrFull):
		code = codes.ResourceExhausted
	}
	change, ok := errors.AsType[*state.ChangeError](err)
	if !ok {
		return status.Error(code, err.Error())
	}
	fault := &errdetails.BadRequest_FieldViolation{Field: fmt.Sprintf("changes[%d]", change.Index), Description: err.Error()}
	s, detailErr := status.Newf(code, "%s: %v", fault.GetField(), err).WithDetails(&errdetails.BadRequest{FieldViolations: []*errdetails.BadRequest_FieldViolation{fault}})
	if detailErr != nil {
		return status.Error(code, err.Error())
	}
	return s.Err()
}

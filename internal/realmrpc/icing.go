package realmrpc

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/waymark-net/waymark/internal/endpoint"
)

// In ICING packets a call is one question: the method's name, a zero byte, and the request. The answer is
// gRPC's status code in a byte, and then the reply, or else the error's words.

// maxQuestions is how many such calls are answered at once. More are dropped, and their callers ask again.
const maxQuestions = 64

// ErrUnanswered means that a call in ICING packets was lost, or its answer was.
var ErrUnanswered = errors.New("no answer")

// Along returns an invoker that makes each call once along a route. Its context must have a deadline.
func Along(e *endpoint.Endpoint, route *endpoint.Route) Invoker {
	return func(ctx context.Context, method string, request, reply any) error {
		body, err := proto.MarshalOptions{}.MarshalAppend(append([]byte(method), 0), asMessage(request))
		if err != nil {
			return err
		}
		answer, err := e.Ask(ctx, route, body)
		switch {
		case errors.Is(err, context.DeadlineExceeded), err == nil && len(answer) == 0:
			return fmt.Errorf("%w along %s", ErrUnanswered, route.Path)
		case err != nil:
			return err
		case codes.Code(answer[0]) != codes.OK:
			return refusalBy(route.Path.Last().Realm, status.New(codes.Code(answer[0]), string(answer[1:])))
		}
		return proto.Unmarshal(answer[1:], asMessage(reply))
	}
}

func asMessage(m any) proto.Message {
	message, _ := m.(proto.Message)
	return message
}

// Answer takes a call that has come in ICING packets. It does not wait.
func (s *Server) Answer(q *endpoint.Question) {
	if !s.sources.ofPath(q.Path).calls.Allow() {
		_ = q.Answer(failure(errBusy)) // so that it tries TLS without waiting
		return
	}
	select {
	case s.working <- struct{}{}:
		go func() {
			defer func() { <-s.working }()
			if err := q.Answer(s.call(Caller{q.Path[0].Realm, "icing"}, q.Body)); err != nil {
				_ = q.Answer(failure(status.Errorf(codes.OutOfRange, "the reply does not fit in ICING packets: %v", err))) // or it is lost too
			}
		}()
	default:
	}
}

func (s *Server) call(from Caller, body []byte) []byte {
	name, request, _ := bytes.Cut(body, []byte{0})
	m, known := s.methods[string(name)]
	if !known {
		return failure(status.Error(codes.Unimplemented, "it has no such call"))
	}
	decode := func(into any) error {
		if proto.Unmarshal(request, asMessage(into)) != nil {
			return status.Error(codes.InvalidArgument, "the request is malformed")
		}
		return nil
	}
	reply, err := m.handler(m.service, WithCaller(context.Background(), from), decode, s.intercept)
	if err != nil {
		return failure(err)
	}
	answer, err := proto.MarshalOptions{}.MarshalAppend([]byte{byte(codes.OK)}, asMessage(reply))
	if err != nil {
		return failure(err)
	}
	return answer
}

func failure(err error) []byte {
	s := status.Convert(err)
	return append([]byte{byte(s.Code())}, s.Message()...)
}

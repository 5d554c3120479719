package resolver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/waymark-net/waymark/internal/realmrpc"
	"github.com/waymark-net/waymark/internal/topology"
	"github.com/waymark-net/waymark/realm"
)

// A call in ICING packets is sent up to twice along a way, and waits so long in all.
const (
	firstPatience  = 300 * time.Millisecond
	secondPatience = 700 * time.Millisecond
)

// A server is what a search has found out about reaching one.
type server struct {
	route *Route // that has worked
	// overTLS is set while a route is being made, for that may take a call to the same server, and once all have failed.
	overTLS bool
	why     error
	// unreachable is set once TLS has failed too.
	unreachable error
}

func (s *server) failed() bool { return s == nil || s.unreachable != nil }

// reach returns a way to call a realm's server: in ICING packets to its bootstrap vnode (§3.5), and failing that
// over TLS.
func (s *search) reach(name realm.Name, ways ...realm.Path) realmrpc.Invoker {
	return func(ctx context.Context, method string, request, reply any) error {
		a := s.heard.Of(name, time.Now())
		if a == nil {
			return fmt.Errorf("realm %s has no advertisement in force, so its server cannot be found", name.Short())
		}
		if s.servers[name] == nil {
			s.servers[name] = new(server)
		}
		known := s.servers[name]
		if known.unreachable != nil {
			return known.unreachable
		}
		for i := 0; i < len(ways) && !known.overTLS && a.Bootstrap != nil; i++ {
			if known.route == nil {
				known.overTLS = true
				known.route, known.why = s.bootstrap(ctx, ways[i], a.Bootstrap)
			}
			if known.route != nil {
				known.why = s.callAlong(ctx, known.route, method, request, reply)
				if known.why == nil || !slices.Contains([]codes.Code{codes.Unknown, codes.OutOfRange, codes.ResourceExhausted}, realmrpc.CodeOf(known.why)) {
					known.overTLS = false
					return known.why
				}
			}
			known.route, known.overTLS = nil, i == len(ways)-1
		}
		err := s.credentials.Over(realmrpc.Contact{Realm: name, Address: a.Address})(ctx, method, request, reply)
		if err != nil && realmrpc.CodeOf(err) == codes.Unknown {
			if known.why != nil {
				err = fmt.Errorf("%w; and in ICING packets: %s", err, known.why.Error())
			}
			known.unreachable = err
		}
		return err
	}
}

// bootstrap makes a route to a server. That takes the consent of the realms before it, whose servers are reached in
// the same way, along ever shorter paths.
func (s *search) bootstrap(ctx context.Context, way realm.Path, b *topology.Bootstrap) (*Route, error) {
	if err := s.endpoint.CheckRoom(way); err != nil {
		return nil, err
	}
	way = slices.Clone(way)
	for i, hop := range way { // it may have the vnodes of a destination, which are not for this path
		if _, held := s.keys.Find(hop); !held && s.heard[hop.Realm] != nil {
			way[i].Vnode = s.heard[hop.Realm].Vnode
		}
	}
	o, last := offer{newDraft(way), newDraft(way.Reversed())}, len(way)-1
	o.there.path[last].Vnode, o.back.path[0].Vnode = b.Vnode, b.ReplyVnode
	route, err := s.complete(ctx, o)
	if err != nil {
		return nil, err
	}
	return &route, nil
}

func (s *search) callAlong(ctx context.Context, route *Route, method string, request, reply any) (err error) {
	for _, patience := range []time.Duration{firstPatience, secondPatience} {
		ctx, cancel := context.WithTimeout(ctx, patience)
		err = realmrpc.Along(s.endpoint, route.Route)(ctx, method, request, reply)
		if cancel(); !errors.Is(err, realmrpc.ErrUnanswered) {
			break
		}
	}
	return err
}

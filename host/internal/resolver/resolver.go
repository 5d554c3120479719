// Package resolver is a host's part in ICING's control plane (§4 of the paper). It joins the network, and turns a
// name into routes that every realm on them has consented to. It keeps no routes, and sends no data.
package resolver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/delegation"
	"github.com/waymark-net/waymark/internal/endpoint"
	"github.com/waymark-net/waymark/internal/realmrpc"
	"github.com/waymark-net/waymark/internal/topology"
	"github.com/waymark-net/waymark/realm"
)

// keyLifetime is how often a host replaces the key of its own vnode, and how long the old one then stays valid.
// The key is never stored, so no packet from before a restart can be replayed after it.
const keyLifetime = 10 * time.Minute

// The failures that asking again will not mend.
var (
	ErrNoSuchName = errors.New("no such name")
	ErrRefused    = errors.New("refused")
)

// A Resolver is safe for concurrent use.
type Resolver struct {
	endpoint    *endpoint.Endpoint
	credentials *realmrpc.Credentials
	server      realmrpc.Contact
	current     atomic.Pointer[standing]

	configuring chan struct{} // its one token guards the rest
	heard       topology.Map
	key         crypto.Key
	rotateAt    time.Time
	failedAt    time.Time
	failure     error
}

// A standing is what the configuration server has last said. It never changes.
type standing struct {
	topology.Uplink
	since time.Time
	// epoch rises when anything changes that routes are made from.
	epoch   uint64
	key     crypto.Key
	paths   []realm.Path // from the host
	keys    *delegation.Keyring
	refusal error // set if the host is no longer a customer
}

// New returns a resolver that has yet to call its configuration server.
func New(e *endpoint.Endpoint, server realmrpc.Contact) (*Resolver, error) {
	credentials, err := realmrpc.NewCredentials(e.RealmKey)
	r := &Resolver{endpoint: e, credentials: credentials, server: server, configuring: make(chan struct{}, 1), heard: topology.Map{}}
	r.current.Store(new(standing))
	return r, err
}

// Epoch changes when the host's keys or partial paths do.
func (r *Resolver) Epoch() uint64 { return r.current.Load().epoch }

// Configure gets the host's partial paths, keys and first path server, unless it has since a certain time. It
// returns when to do so again.
func (r *Resolver) Configure(ctx context.Context, unlessSince time.Time) (next time.Duration, err error) {
	select {
	case r.configuring <- struct{}{}:
		defer func() { <-r.configuring }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	switch before := r.current.Load(); {
	case before.since.After(unlessSince):
		return before.Refresh, nil
	case r.failedAt.After(unlessSince): // so those who have waited behind a call share its failure
		return 0, r.failure
	}
	if next, err = r.configure(ctx); err != nil && ctx.Err() == nil {
		r.failedAt, r.failure = time.Now(), err
	}
	return next, err
}

func (r *Resolver) configure(ctx context.Context) (next time.Duration, err error) {
	before, now := r.current.Load(), time.Now()
	own := r.ownGrant(before, now)
	mandate, err := delegation.Seal(r.endpoint.RealmKey, delegation.Gift{To: r.server.Realm, Grants: []delegation.Grant{own}, Mandate: true}, now)
	if err != nil {
		return 0, err
	}
	reply, err := apiv1.NewConfigurationServiceClient(r.credentials.Over(r.server)).Configure(ctx, &apiv1.ConfigureRequest{Delegation: mandate})
	if realmrpc.CodeOf(err) == codes.PermissionDenied {
		err = fmt.Errorf("%w by %w", ErrRefused, err)
		r.current.Store(&standing{epoch: before.epoch + 1, refusal: err})
	}
	if err != nil {
		return 0, err
	}
	s := &standing{since: now, epoch: before.epoch, key: own.Key}
	if s.Uplink, err = r.heard.Accept(reply, r.server.Realm, r.endpoint.RealmKey, now); err != nil {
		return 0, fmt.Errorf("%s: %w", r.server, err)
	}
	for _, path := range s.Paths {
		s.paths = append(s.paths, topology.Extend(realm.Hop{Realm: own.Realm}, path))
	}
	s.keys = delegation.NewKeyring(append([]delegation.Grant{own}, s.Grants...), now)
	if s.key != before.key || !slices.EqualFunc(s.paths, before.paths, slices.Equal) ||
		!slices.EqualFunc(s.Grants, before.Grants, func(a, b delegation.Grant) bool { return a.Key == b.Key }) {
		s.epoch++
	}
	r.current.Store(s)
	return s.Refresh, nil
}

// ownGrant rotates the host's key if that is due, but not while the server could not pass the new one on.
func (r *Resolver) ownGrant(before *standing, now time.Time) delegation.Grant {
	if r.rotateAt.IsZero() || now.After(r.rotateAt) && before.since.After(r.rotateAt) {
		r.key, r.rotateAt = crypto.NewKey(), now.Add(keyLifetime)
	}
	g := delegation.Grant{Block: delegation.Block{Realm: r.endpoint.Name(), Vnodes: realm.Vnode(0).Prefix(realm.VnodeBits), Expires: now.Add(keyLifetime)}, Key: r.key}
	r.endpoint.Rotate(g.PrefixKey(), keyLifetime)
	return g
}

package topology

import (
	"cmp"
	"errors"
	"slices"
	"time"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/delegation"
	"github.com/waymark-net/waymark/realm"
)

// An Uplink is what a configuration server has given a customer.
type Uplink struct {
	// Paths start at the provider. Heard vouches for them, and each grant holds a hop of one.
	Paths  []realm.Path
	Heard  Map
	Grants []delegation.Grant
	// PathServer is nil if there is none.
	PathServer *realm.Name
	// Refresh is when to ask again, which is well before anything expires.
	Refresh time.Duration
	// Refused says why an advertisement was not taken in, if any was not.
	Refused error
}

// Accept checks a provider's answer to Configure, and learns the advertisements in it.
func (m Map) Accept(r *apiv1.ConfigureResponse, provider realm.Name, key *crypto.RealmKey, now time.Time) (u Uplink, err error) {
	if u.Paths, err = ParsePaths(r.GetPartialPaths(), provider); err != nil {
		return Uplink{}, err
	}
	// If providers form a ring, a path comes back to the customer. It knows itself best.
	for i, path := range u.Paths {
		if own := slices.IndexFunc(path, func(h realm.Hop) bool { return h.Realm == key.Name() }); own >= 0 {
			u.Paths[i] = path[:own]
		}
	}
	var grants []delegation.Grant
	if r.GetDelegation() != nil {
		if _, grants, err = delegation.Accept(r.GetDelegation(), provider, key, now); err != nil {
			return Uplink{}, err
		}
	}
	if name, err := realm.ParseName(r.GetPathServer()); err == nil {
		u.PathServer = &name
	}
	if u.Refused = m.Learn(r.GetAdvertisements(), u.Paths, now); m.Of(provider, now) == nil {
		return Uplink{}, cmp.Or(u.Refused, errors.New("it has sent no advertisement of its own"))
	}
	u.Paths, u.Heard = m.Vouched(u.Paths, now)
	keys, used := delegation.NewKeyring(grants, now), map[delegation.Block]bool{}
	for _, hop := range slices.Concat(u.Paths...) {
		if g, held := keys.Find(hop); held && !used[g.Block] {
			u.Grants, used[g.Block] = append(u.Grants, g), true
		}
	}
	u.Refresh = r.GetRefresh().AsDuration()
	for _, g := range u.Grants {
		u.Refresh = min(u.Refresh, g.Expires.Sub(now)/4)
	}
	for _, a := range u.Heard {
		u.Refresh = min(u.Refresh, a.Expires.Sub(now)/4)
	}
	return u, nil
}

// Extend puts a customer before a partial path of its provider. It leaves room for one more hop.
func Extend(customer realm.Hop, path realm.Path) realm.Path {
	return append(realm.Path{customer}, path[:min(len(path), realm.MaxPathLen-2)]...)
}

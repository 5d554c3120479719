package realmserver

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/waymark-net/waymark/control/internal/consent"
	"github.com/waymark-net/waymark/control/internal/pathfind"
	"github.com/waymark-net/waymark/internal/delegation"
	"github.com/waymark-net/waymark/internal/topology"
	"github.com/waymark-net/waymark/realm"
)

// A view is what follows from a core, until that changes or something in it expires. Calls read it without locks.
type view struct {
	config    *Config
	until     time.Time
	authority consent.Authority
	hasKey    bool
	own       *approach
	referred  map[realm.Name]*approach
}

// An approach is how one realm is reached: its partial paths, and the advertisements that vouch for them.
type approach struct {
	paths    []realm.Path
	heard    topology.Map
	descents func() *pathfind.Descents
}

// glue is what a path server that is referred to has said of itself. It never changes.
type glue struct {
	paths []realm.Path
	heard topology.Map
}

func (c *Core) view(now time.Time) *view {
	if v := c.current.Load(); v != nil && now.Before(v.until) {
		return v
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	v := c.current.Load()
	if v == nil || !now.Before(v.until) {
		v = c.newView(now)
		c.current.Store(v)
	}
	return v
}

func (c *Core) newView(now time.Time) *view {
	config := c.config
	v := &view{config: config, until: now.Add(config.Lifetime / 8), referred: map[realm.Name]*approach{}}
	grants := slices.Clone(c.keys)
	for _, p := range config.Providers {
		grants = append(grants, c.uplinks[p.Realm].Grants...)
	}
	for _, g := range grants {
		v.expireBy(g.Expires, now)
	}
	v.authority = consent.Authority{
		Realm: config.Realm, Policy: config.Policy, Key: config.Key, Keys: delegation.NewKeyring(grants, now),
		IsCustomers: config.isCustomers, Host: c.host, Challenges: c.challenges,
	}
	_, v.hasKey = v.authority.Keys.Find(realm.Hop{Realm: config.Realm, Vnode: config.Policy.Vnode})
	if config.Mandate != nil {
		v.authority.Mandate = config.Mandate.Signed
		v.own = v.approach(nil, nil, now)
		return v
	}
	c.heard[config.Realm] = c.advertise(v.authority.Keys, now)
	v.own = v.approach(c.partialPaths(now), c.heard, now)
	for name, g := range c.glue {
		v.referred[name] = v.approach(g.paths, g.heard, now)
	}
	return v
}

func (v *view) expireBy(t, now time.Time) {
	if t.After(now) && t.Before(v.until) {
		v.until = t
	}
}

func (v *view) approach(paths []realm.Path, heard topology.Map, now time.Time) *approach {
	a := &approach{paths: heard.Backed(paths, now)}
	a.heard = heard.Only(a.paths)
	for _, advertisement := range a.heard {
		v.expireBy(advertisement.Expires, now)
	}
	a.descents = sync.OnceValue(func() *pathfind.Descents {
		return pathfind.NewDescents(a.paths, func(name realm.Name) []realm.Name { return a.heard[name].Peers })
	})
	return a
}

// advertise signs the realm's advertisement. It names only providers that have accepted the realm as a customer.
func (c *Core) advertise(keys *delegation.Keyring, now time.Time) *topology.Advertisement {
	config := c.config
	a := &topology.Advertisement{Peers: config.Peers, Vnode: config.Policy.Vnode, Address: cmp.Or(config.Address, config.Listen), PathServer: config.PathServer}
	for _, p := range config.Providers {
		if _, accepted := c.uplinks[p.Realm]; accepted {
			a.Providers = append(a.Providers, p.Realm)
		}
	}
	if b := config.Bootstrap; b.On && c.bootKey {
		if leaf, held := keys.Leaf(realm.Hop{Realm: config.Realm, Vnode: b.Vnode}); held {
			a.Bootstrap = &topology.Bootstrap{Vnode: b.Vnode, ReplyVnode: b.ReplyVnode, Key: leaf.Key}
		}
	}
	// Others order advertisements by their times, so those must rise even if the clock does not.
	if c.lastSign = c.lastSign.Add(time.Nanosecond); now.Round(0).After(c.lastSign) {
		c.lastSign = now.Round(0)
	}
	a.Sign(config.Key, c.lastSign, c.lastSign.Add(config.Lifetime))
	return a
}

// partialPaths puts the realm before the paths of its providers. It takes from each in turn, shortest first, so that
// none is crowded out.
func (c *Core) partialPaths(now time.Time) (paths []realm.Path) {
	own := realm.Path{{Realm: c.config.Realm, Vnode: c.config.Policy.Vnode}}
	var offers [][]realm.Path
	for _, p := range c.config.Providers {
		offered := c.heard.Backed(c.uplinks[p.Realm].Paths, now)
		slices.SortStableFunc(offered, func(a, b realm.Path) int { return len(a) - len(b) })
		offers = append(offers, offered)
	}
	for turn := range topology.MaxPartialPaths {
		for _, offered := range offers {
			if turn < len(offered) && len(paths) < topology.MaxPartialPaths {
				paths = append(paths, topology.Extend(own[0], offered[turn]))
			}
		}
	}
	return append(paths, own) // which is left out if there are others
}

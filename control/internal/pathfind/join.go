// Package pathfind joins a host's partial paths with those of a destination, at a realm that both have (ICING
// §4). It knows no policy and no keys.
package pathfind

import (
	"cmp"
	"slices"

	"github.com/waymark-net/waymark/realm"
)

// Limits on one search, whose partial paths are a stranger's.
const (
	// maxTried is how many of the shortest joins are put to the policy.
	maxTried = 256
	// shortlist is how many of those that pass are compared for what they share.
	shortlist = 16
)

// Descents are the ways down to one realm: from each realm above it, and from their peers. They never change.
type Descents struct {
	// Each way is the hops after the realm where it starts, and is empty at the destination itself.
	from map[realm.Name][]realm.Path
}

// NewDescents takes a realm's partial paths, which start at it, and the peers of each realm on them.
func NewDescents(up []realm.Path, peers func(realm.Name) []realm.Name) *Descents {
	d := &Descents{from: map[realm.Name][]realm.Path{}}
	for _, path := range up {
		down := path.Reversed()
		for i, hop := range down {
			if d.add(hop.Realm, down[i+1:]) {
				for _, peer := range peers(hop.Realm) {
					d.add(peer, down[i:])
				}
			}
		}
	}
	return d
}

func (d *Descents) add(from realm.Name, way realm.Path) (fresh bool) {
	if fresh = !slices.ContainsFunc(d.from[from], func(known realm.Path) bool { return slices.Equal(known, way) }); fresh {
		d.from[from] = append(d.from[from], way)
	}
	return fresh
}

// A join is a partial path as far as the common realm, whose vnode is thus the host's, and a way down from there.
type join struct{ up, down realm.Path }

func (j join) len() int { return len(j.up) + len(j.down) }

// A Search asks for paths.
type Search struct {
	// Up are the host's partial paths.
	Up []realm.Path
	// Ends are the hosts in which the paths may end. Without any, they end at the realm itself.
	Ends []realm.Hop
	// Accept may change the vnodes of a path, and must not keep it.
	Accept func(realm.Path) bool
	Most   int
}

// Find returns paths that go up, perhaps across to a peer, and down. The shortest is first. Each later one has the
// fewest links in common with those before it.
func (d *Descents) Find(s Search) []realm.Path {
	var found []realm.Path
	var joinRoom [64]join
	room, tried := make(realm.Path, 0, realm.MaxPathLen), 0
	for _, j := range d.joins(s.Up, joinRoom[:0]) {
		for end := 0; end < max(len(s.Ends), 1); end++ {
			if tried++; tried > maxTried || len(found) == shortlist {
				return diverse(found, s.Most)
			}
			path := append(append(append(room, j.up...), j.down...), s.Ends[end:min(end+1, len(s.Ends))]...)
			if path.Validate() == nil && !path.HasLoop() && s.Accept(path) {
				found = append(found, slices.Clone(path))
			}
		}
	}
	return diverse(found, s.Most)
}

// joins appends each join once, the shortest first.
func (d *Descents) joins(up []realm.Path, joins []join) []join {
	for n, path := range up {
		for i := sharedStart(path, up[:n]); i < len(path); i++ {
			for _, down := range d.from[path[i].Realm] {
				// To turn straight back is the usual loop, and there is one for each common realm but the lowest.
				if i == 0 || len(down) == 0 || down[0].Realm != path[i-1].Realm {
					joins = append(joins, join{path[:i+1], down})
				}
			}
		}
	}
	slices.SortStableFunc(joins, func(a, b join) int { return cmp.Compare(a.len(), b.len()) })
	return joins
}

// sharedStart returns how many leading hops a path has in common with any of others.
func sharedStart(path realm.Path, others []realm.Path) (most int) {
	for _, other := range others {
		n := 0
		for n < len(path) && n < len(other) && path[n].Realm.Is(&other[n].Realm) {
			n++
		}
		most = max(most, n)
	}
	return most
}

// diverse moves the chosen paths to the front, and returns them. It leaves out any that has the same realms as another.
func diverse(paths []realm.Path, most int) []realm.Path {
	var shared [shortlist]int
	for n := 1; n < min(most, len(paths)); n++ {
		best := n
		for i := n; i < len(paths); i++ {
			if links := sharedLinks(paths[i], paths[n-1]); links == len(paths[i])-1 {
				shared[i] += repeated
			} else {
				shared[i] += links
			}
			if cmp.Or(shared[i]-shared[best], len(paths[i])-len(paths[best])) < 0 {
				best = i
			}
		}
		if shared[best] >= repeated {
			return paths[:n]
		}
		paths[n], paths[best], shared[n], shared[best] = paths[best], paths[n], shared[best], shared[n]
	}
	return paths[:min(most, len(paths))]
}

// repeated is more links than any paths can share.
const repeated = shortlist * realm.MaxPathLen

func sharedLinks(a, b realm.Path) (n int) {
	for i := range len(a) - 1 {
		for j := range len(b) - 1 {
			if a[i].Realm.Is(&b[j].Realm) && a[i+1].Realm.Is(&b[j+1].Realm) {
				n++
			}
		}
	}
	return n
}

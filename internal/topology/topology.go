package topology

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/client"
	"github.com/waymark-net/waymark/internal/statement"
	"github.com/waymark-net/waymark/realm"
)

// Limits on what is learned.
const (
	MaxPartialPaths = 32
	// MaxRealms is how many advertisements are kept.
	MaxRealms = 16384
)

// ErrReplayed refuses an advertisement that its realm has since replaced.
var ErrReplayed = errors.New("a later one is known")

// A Map has the latest advertisement that has been heard from each realm. It keeps those that have expired,
// so that an earlier one with a longer life cannot be played back.
type Map map[realm.Name]*Advertisement

// Of returns a realm's advertisement, or nil if none is in force.
func (m Map) Of(name realm.Name, now time.Time) *Advertisement {
	if a := m[name]; a != nil && now.Before(a.Expires) {
		return a
	}
	return nil
}

// Learn takes in the advertisements of realms on some paths, and passes over all others, so that nobody can
// fill the map with realms that they do not lead to. It returns why the first was refused, if any was.
func (m Map) Learn(signed []*apiv1.Signed, paths []realm.Path, now time.Time) (refusal error) {
	wanted := map[realm.Name]bool{}
	for _, path := range paths {
		for _, hop := range path {
			wanted[hop.Realm] = true
		}
	}
	for _, one := range signed {
		s, err := statement.Peek(one)
		if err != nil {
			refusal = cmp.Or(refusal, fmt.Errorf("an advertisement is refused: %w", err))
		} else if wanted[s.Signer] {
			delete(wanted, s.Signer) // one signature for each, at most
			if err := m.learn(s, now); err != nil {
				refusal = cmp.Or(refusal, fmt.Errorf("the advertisement of %s is refused: %w", s.Signer.Short(), err))
			}
		}
	}
	return refusal
}

func (m Map) learn(s statement.Statement, now time.Time) error {
	known := m[s.Signer]
	switch {
	case known != nil && bytes.Equal(known.Signed.GetStatement(), s.Signed.GetStatement()):
		return nil
	case known != nil && !s.Issued.After(known.Issued):
		return ErrReplayed
	}
	a, err := verify(s, now)
	if err != nil {
		return err
	}
	if known == nil && len(m) >= MaxRealms {
		m.forgetOldest()
	}
	m[a.Realm] = a
	return nil
}

// forgetOldest makes room for many, as that takes a sort. Those in use are issued anew all the time.
func (m Map) forgetOldest() {
	byAge := slices.SortedFunc(maps.Values(m), func(a, b *Advertisement) int { return a.Issued.Compare(b.Issued) })
	for _, a := range byAge[:len(byAge)/4] {
		delete(m, a.Realm)
	}
}

// Backed returns as much of each partial path as advertisements vouch for: each of its realms has one in force,
// which names the next as a provider. It leaves out any that is only the start of another.
func (m Map) Backed(paths []realm.Path, now time.Time) (backed []realm.Path) {
	for _, path := range paths {
		n := 0
		for n < len(path) && m.Of(path[n].Realm, now) != nil && (n == 0 || slices.Contains(m[path[n-1].Realm].Providers, path[n].Realm)) {
			n++
		}
		if path = path[:n]; n > 0 && !slices.ContainsFunc(backed, func(other realm.Path) bool { return starts(other, path) }) {
			backed = append(slices.DeleteFunc(backed, func(other realm.Path) bool { return starts(path, other) }), path)
		}
	}
	return backed
}

func starts(path, start realm.Path) bool {
	return len(start) <= len(path) && slices.Equal(path[:len(start)], start)
}

// Only returns a map of the realms on some paths.
func (m Map) Only(paths []realm.Path) Map {
	only := Map{}
	for _, path := range paths {
		for _, hop := range path {
			if a := m[hop.Realm]; a != nil {
				only[hop.Realm] = a
			}
		}
	}
	return only
}

// Along returns the advertisements of the realms on some paths, once each.
func (m Map) Along(paths ...realm.Path) (signed []*apiv1.Signed) {
	for _, a := range m.Only(paths) {
		signed = append(signed, a.Signed)
	}
	return signed
}

// ParsePaths reads partial paths, which must all start at one realm.
func ParsePaths(messages []*apiv1.Path, from realm.Name) ([]realm.Path, error) {
	if len(messages) == 0 || len(messages) > MaxPartialPaths {
		return nil, fmt.Errorf("there must be 1 to %d partial paths, not %d", MaxPartialPaths, len(messages))
	}
	paths := make([]realm.Path, len(messages))
	for i, m := range messages {
		var err error
		if paths[i], err = client.ParsePartialPath(m); err != nil {
			return nil, fmt.Errorf("partial path %d: %w", i, err)
		}
		if paths[i][0].Realm != from || paths[i].HasLoop() {
			return nil, fmt.Errorf("partial path %d must start at %s, and name no realm twice", i, from.Short())
		}
	}
	return paths, nil
}

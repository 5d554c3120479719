package realm

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A path has its sender, its receiver, and up to 62 realms between them.
const (
	MinPathLen = 2
	MaxPathLen = 64
)

// A Hop is one entry of a path: a realm, and the vnode by which the packet crosses it.
type Hop struct {
	Realm Name  `json:"realm"`
	Vnode Vnode `json:"vnode"`
}

// ParseHop reads "REALM:VNODE".
func ParseHop(s string) (Hop, error) {
	name, vnode, ok := strings.Cut(s, ":")
	if !ok {
		return Hop{}, errors.New("a hop is written REALM:VNODE, but this has no colon")
	}
	n, err := ParseName(name)
	if err != nil {
		return Hop{}, err
	}
	v, err := ParseVnode(vnode)
	if err != nil {
		return Hop{}, err
	}
	return Hop{Realm: n, Vnode: v}, nil
}

// String returns the form that ParseHop reads.
func (h Hop) String() string { return fmt.Sprintf("%s:%d", h.Realm, h.Vnode) }

// A Path lists the hops from the sender, R0, to the receiver, Rn.
type Path []Hop

// Validate reports whether p has a length that a packet can carry.
func (p Path) Validate() error {
	if len(p) < MinPathLen || len(p) > MaxPathLen {
		return fmt.Errorf("a path has %d to %d hops, but this has %d", MinPathLen, MaxPathLen, len(p))
	}
	return nil
}

// Index returns the first position after the sender at which p names n, or -1.
func (p Path) Index(n Name) int {
	if len(p) > 0 {
		if i := slices.IndexFunc(p[1:], func(h Hop) bool { return h.Realm == n }); i >= 0 {
			return i + 1
		}
	}
	return -1
}

// Reversed returns a copy of p that runs the other way, through the same vnodes.
func (p Path) Reversed() Path {
	r := slices.Clone(p)
	slices.Reverse(r)
	return r
}

// HasRealmsOf reports whether two paths differ in nothing but their vnodes.
func (p Path) HasRealmsOf(other Path) bool {
	return slices.EqualFunc(p, other, func(a, b Hop) bool { return a.Realm == b.Realm })
}

// Last returns the receiver's hop. The path must not be empty.
func (p Path) Last() Hop { return p[len(p)-1] }

// HasLoop reports whether p names any realm twice.
func (p Path) HasLoop() bool {
	for i := range p {
		for j := range i {
			if p[i].Realm.Is(&p[j].Realm) {
				return true
			}
		}
	}
	return false
}

// String returns an abbreviated form of p, for people to read.
func (p Path) String() string {
	hops := make([]string, len(p))
	for i, h := range p {
		hops[i] = h.Realm.Short() + ":" + h.Vnode.Short()
	}
	return strings.Join(hops, " > ")
}

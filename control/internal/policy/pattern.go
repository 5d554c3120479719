package policy

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/waymark-net/waymark/internal/yamldoc"
	"github.com/waymark-net/waymark/realm"
)

// The names that every policy has.
const (
	anyRealm = "*"
	self     = "self"
	users    = "users"
)

// A pattern is a set of hops: some realms, and a block of their vnodes.
type pattern struct {
	text   string
	realms group // nil for all
	vnodes realm.Prefix
}

type group map[realm.Name]bool

func (p *pattern) matches(h *realm.Hop) bool {
	return p.vnodes.Contains(h.Vnode) && (p.realms == nil || p.realms[h.Realm])
}

// unite makes one group of the single realms among some alternatives, so that a long list costs what a short one does.
func unite(alternatives []pattern) (united []pattern) {
	singles := group{}
	for _, p := range alternatives {
		if len(p.realms) == 1 && p.vnodes == (realm.Prefix{}) {
			maps.Copy(singles, p.realms)
		} else {
			united = append(united, p)
		}
	}
	if len(singles) > 0 {
		united = append(united, pattern{realms: singles})
	}
	return united
}

func describe(patterns []pattern) string {
	texts := make([]string, len(patterns))
	for i, p := range patterns {
		texts[i] = p.text
	}
	return strings.Join(texts, " and then ")
}

// A glossary has the groups that a policy has named, in lower case.
type glossary map[string]group

var wellFormed = regexp.MustCompile(`^[\pL\pN_][\pL\pN\pM_.@ -]{0,47}$`)

func (g glossary) define(name string, members group) error {
	switch key := strings.ToLower(name); {
	case !wellFormed.MatchString(name):
		return errors.New("a name has up to 48 letters, digits, spaces and any of _ . @ -")
	case key == self || key == users:
		return fmt.Errorf("%q has a meaning of its own; choose another name", name)
	case g[key] != nil:
		return fmt.Errorf("%q is defined twice", name)
	default:
		g[key] = members
		return nil
	}
}

// pattern reads "WHO" or "WHO:VNODES", where WHO is a name, a realm, or "*".
func (g glossary) pattern(text string) (p pattern, err error) {
	who, vnodes, hasVnodes := strings.Cut(text, ":")
	p.text, who = text, strings.TrimSpace(who)
	if hasVnodes {
		if p.vnodes, err = realm.ParsePrefix(strings.TrimSpace(vnodes)); err != nil {
			return p, err
		}
	}
	if p.realms = g[strings.ToLower(who)]; p.realms != nil || who == anyRealm {
		return p, nil
	}
	if len(who) <= 48 {
		return p, yamldoc.Unknown("realm", who, slices.Sorted(maps.Keys(g)))
	}
	name, err := realm.ParseName(who)
	p.realms = group{name: true}
	return p, err
}

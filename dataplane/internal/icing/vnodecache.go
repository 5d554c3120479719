package icing

import (
	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane/internal/keyed"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/realm"
)

const (
	vnodeSets = 4096
	vnodeWays = 4
)

// A vnodeCache is one worker's set-associative cache of vnode keys.
type vnodeCache struct {
	hash keyed.Hash
	sets *[vnodeSets][vnodeWays]vnodeEntry
}

type vnodeEntry struct {
	master lookup.MasterID
	vnode  realm.Vnode
	key    crypto.Key
}

func (c *vnodeCache) init() { c.hash, c.sets = keyed.New(), new([vnodeSets][vnodeWays]vnodeEntry) }

func (c *vnodeCache) set(v realm.Vnode) *[vnodeWays]vnodeEntry {
	return &c.sets[c.hash.Word(uint64(v))%vnodeSets]
}

func (c *vnodeCache) get(master lookup.MasterID, v realm.Vnode) *crypto.Key {
	set := c.set(v)
	for i := range set {
		if e := &set[i]; e.vnode == v && e.master == master {
			return &e.key
		}
	}
	return nil
}

// put displaces the oldest key of the set.
func (c *vnodeCache) put(master lookup.MasterID, v realm.Vnode, key *crypto.Key) {
	if c.get(master, v) == nil {
		set := c.set(v)
		copy(set[1:], set[:])
		set[0] = vnodeEntry{master, v, *key}
	}
}

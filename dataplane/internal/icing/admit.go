package icing

import (
	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/wire"
)

// admit makes the checks that need no key, and returns the packets that pass. Packet i gets
// s.items[i].
func (s *Stage) admit(view *lookup.View, packets []*stage.Packet) []*item {
	t, senders, batch := &view.ICING, view.SenderMemo(), s.batch[:0]
	for i, p := range packets {
		it := &s.items[i]
		it.Packet, it.packet = p, wire.ICING(p.Bytes())
		it.path, it.index = it.packet.Path(), it.packet.Index()
		it.vnode = it.path.Vnode(it.index)
		it.rule, _ = t.Rules.Lookup(it.vnode.Addr())
		switch from := senders.Find(p.Sender); {
		case t.Keys == nil || t.Masters[0] == nil:
			p.Reason = drop.NoKey
		case *it.path.Realm(it.index) != t.Realm:
			p.Reason = drop.ICINGWrongRealm
		case from == nil:
			p.Reason = drop.ICINGUnknownNeighbor
		case it.rule == nil:
			p.Reason = drop.ICINGUnknownVnode
		case t.Revoked != nil && t.Revoked.Covers(it.path, it.vnode):
			p.Reason = drop.ICINGRevoked
		case !it.rule.Enter.Has(from):
			p.Reason = drop.ICINGEntryDenied
		case it.chooseExit(t):
			batch = append(batch, it)
		}
	}
	return batch
}

// chooseExit finds the neighbor that leads to the next hop. In the last realm, that is a neighbor
// within the realm that serves the packet's own vnode.
func (it *item) chooseExit(t *lookup.ICING) bool {
	j := min(it.index+1, it.path.Len()-1)
	vnode, reason := it.path.Vnode(j), drop.ICINGNoNextHop
	for _, exit := range t.Exits[*it.path.Realm(j)] {
		if !exit.Vnodes.Contains(vnode) {
			continue
		}
		if it.rule.Leave.Has(exit.Neighbor) {
			it.next = exit.Neighbor
			return true
		}
		reason = drop.ICINGExitDenied
	}
	it.Reason = reason
	return false
}

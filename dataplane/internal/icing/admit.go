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
	items := s.items[:len(packets)]
	for i, p := range packets {
		it := &items[i]
		packet := wire.ICING(p.Bytes())
		path := packet.Path()
		it.Packet, it.packet, it.path, it.index = p, packet, path, packet.Index()
		it.pathHash = s.paths.hash.Outline(path)
	}
	// In loops of their own, the look-ups of different packets overlap.
	for i := range items {
		items[i].known = s.paths.guess(&items[i])
	}
	senders, batch := view.SenderMemo(), s.batch[:0]
	for i := range items {
		it := &items[i]
		if it.known != nil && !it.known.isOf(it) {
			it.known = s.paths.find(it)
		}
		from := senders.Find(it.Sender)
		if k := it.known; k != nil && k.serial == view.Serial && from != nil && k.rule.Enter.Has(from) {
			it.rule, it.next = k.rule, k.next
			batch = append(batch, it)
		} else if it.checkPolicy(&view.ICING, from) {
			batch = append(batch, it)
		}
	}
	return batch
}

// checkPolicy sets the packet's rule and next hop, or its reason to be dropped.
func (it *item) checkPolicy(t *lookup.ICING, from *lookup.Neighbor) bool {
	it.rule, _ = t.Rules.Lookup(it.vnode().Addr())
	switch {
	case t.Keys == nil || t.Masters[0] == nil:
		it.Reason = drop.NoKey
	case *it.path.Realm(it.index) != t.Realm:
		it.Reason = drop.ICINGWrongRealm
	case from == nil:
		it.Reason = drop.ICINGUnknownNeighbor
	case it.rule == nil:
		it.Reason = drop.ICINGUnknownVnode
	case t.Revoked != nil && t.Revoked.Covers(it.path, it.vnode()):
		it.Reason = drop.ICINGRevoked
	case !it.rule.Enter.Has(from):
		it.Reason = drop.ICINGEntryDenied
	default:
		return it.chooseExit(t)
	}
	return false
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

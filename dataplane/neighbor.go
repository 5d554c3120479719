package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

// A Neighbor is a forwarder or host that this forwarder exchanges packets with.
type Neighbor struct {
	Name string
	Port string
	// MAC is the neighbor's address, or that of the gateway to a neighbor that is reached by UDP.
	MAC wire.MAC
	// UDP is set for a neighbor that is not on the link. It can exchange only ICING.
	UDP netip.AddrPort

	// Realm is set for a neighbor that can be an ICING next hop. Vnodes are the vnodes of that realm
	// that it leads to; none means all.
	Realm  *realm.Name
	Vnodes []realm.Prefix

	// SNAPPID is set for a neighbor that can be a SNAPP next hop.
	SNAPPID *wire.NeighborID
	// Edge marks a host, or any neighbor that may send SNAPP packets only from the start of a path.
	Edge bool
}

func (n Neighbor) clone() Neighbor {
	n.Vnodes = slices.Clone(n.Vnodes)
	if n.Realm != nil {
		n.Realm = new(*n.Realm)
	}
	if n.SNAPPID != nil {
		n.SNAPPID = new(*n.SNAPPID)
	}
	return n
}

type neighborSlot struct {
	*Neighbor // nil in a free slot
	routes    int32
	rules     int32
}

// Neighbors returns the neighbors, by name.
func (t *Tables) Neighbors() iter.Seq[Neighbor] {
	return func(yield func(Neighbor) bool) {
		for _, name := range slices.Sorted(maps.Keys(t.slots.m)) {
			if !yield(t.neighbors[t.slots.m[name]].clone()) {
				return
			}
		}
	}
}

// PutNeighbor adds a neighbor, or replaces the one of the same name.
func (d *Draft) PutNeighbor(n Neighbor) error {
	if err := cmp.Or(d.t.checkNeighbor(&n), d.t.checkAddress(&n), d.t.checkSNAPPID(&n)); err != nil {
		return err
	}
	slot, exists := d.t.slots.m[n.Name]
	switch {
	case !exists && len(d.t.slots.m) == MaxNeighbors:
		return full("neighbors", MaxNeighbors)
	case !exists:
		slot = d.freeSlot()
	case n.SNAPPID == nil && d.t.neighbors[slot].routes > 0:
		return conflict("it needs a snapp_id while routes lead to it")
	default:
		d.unindex(d.t.neighbors[slot].Neighbor)
	}
	d.slot(slot).Neighbor = new(n.clone())
	d.t.slots.edit(d)[n.Name] = slot
	d.t.senders.edit(d)[d.t.sender(&n)] = slot
	if n.SNAPPID != nil {
		d.t.ids.edit(d)[*n.SNAPPID] = n.Name
		if d.t.snappKeys.Current != nil {
			d.t.ledgers[0].edit(d)[*n.SNAPPID] = n.Name
		}
	}
	d.neighborsEdited = true
	return nil
}

// DeleteNeighbor removes a neighbor that no route or vnode rule names.
func (d *Draft) DeleteNeighbor(name string) error {
	slot, err := d.t.slotOf(name)
	if err != nil {
		return err
	}
	s := d.t.neighbors[slot]
	if s.routes > 0 || s.rules > 0 {
		return conflict("routes (%d) or vnode rules (%d) still name it; change those first", s.routes, s.rules)
	}
	d.unindex(s.Neighbor)
	d.slot(slot).Neighbor = nil
	d.firstFreeSlot, d.neighborsEdited = min(d.firstFreeSlot, int(slot)), true
	return nil
}

func (t *Tables) checkNeighbor(n *Neighbor) error {
	if err := CheckName(n.Name); err != nil {
		return err
	}
	switch {
	case len(n.Vnodes) > MaxListLen:
		return fmt.Errorf("vnodes: %d blocks are over the limit of %d", len(n.Vnodes), MaxListLen)
	case len(n.Vnodes) > 0 && n.Realm == nil:
		return errors.New("vnodes: they belong to a realm, so set realm too")
	case n.Realm != nil:
		return crypto.CheckName(*n.Realm)
	}
	return nil
}

func (t *Tables) checkAddress(n *Neighbor) error {
	p := t.config.portIndex(n.Port)
	switch udp := n.UDP.IsValid(); {
	case p < 0:
		names := make([]string, len(t.config.Ports))
		for i, p := range t.config.Ports {
			names[i] = p.Name
		}
		return notFound("port: there is no port %q; the ports are %q", n.Port, names)
	case !n.MAC.IsUnicast():
		return fmt.Errorf("mac: %s is not the address of one station", n.MAC)
	case udp && (!n.UDP.Addr().Is4() || n.UDP.Addr().IsUnspecified() || n.UDP.Addr().IsMulticast() || n.UDP.Port() == 0):
		return fmt.Errorf("udp: %s is not a unicast IPv4 address and port", n.UDP)
	case udp && !t.config.Ports[p].Address.IsValid():
		return fmt.Errorf("udp: port %q needs an address to send from", n.Port)
	case udp && n.SNAPPID != nil:
		return errors.New("snapp_id: a neighbor that is reached by UDP carries only ICING")
	}
	if slot, taken := t.senders.m[t.sender(n)]; taken && t.neighbors[slot].Name != n.Name {
		return conflict("neighbor %q has the same address on port %q", t.neighbors[slot].Name, n.Port)
	}
	return nil
}

func (t *Tables) checkSNAPPID(n *Neighbor) error {
	if n.SNAPPID == nil {
		return nil
	}
	id, bits := *n.SNAPPID, t.config.NeighborBits
	if id > bits.MaxID() {
		return fmt.Errorf("snapp_id: %d does not fit in %d neighbor bits; the highest ID is %d", id, bits, bits.MaxID())
	}
	if name, taken := t.ids.m[id]; taken && name != n.Name {
		return conflict("snapp_id: %d belongs to neighbor %q", id, name)
	}
	for _, ledger := range t.ledgers {
		if name, signed := ledger.m[id]; signed && name != n.Name {
			return reusedID(id, name)
		}
	}
	return nil
}

func reusedID(id wire.NeighborID, former string) error {
	return conflict("snapp_id: %d meant neighbor %q under a key that is still valid, so flows pinned to it "+
		"would go astray; choose another ID, or replace the SNAPP key first", id, former)
}

func (t *Tables) sender(n *Neighbor) lookup.Sender {
	p := lookup.PortID(t.config.portIndex(n.Port))
	if n.UDP.IsValid() {
		return lookup.UDPSender(p, n.UDP.Addr())
	}
	return lookup.LinkSender(p, &n.MAC)
}

func (t *Tables) slotOf(name string) (lookup.Slot, error) {
	slot, ok := t.slots.m[name]
	if !ok {
		return 0, notFound("there is no neighbor %q", name)
	}
	return slot, nil
}

func (d *Draft) unindex(n *Neighbor) {
	delete(d.t.slots.edit(d), n.Name)
	delete(d.t.senders.edit(d), d.t.sender(n))
	if n.SNAPPID != nil {
		delete(d.t.ids.edit(d), *n.SNAPPID)
	}
}

func (d *Draft) freeSlot() lookup.Slot {
	for d.firstFreeSlot < len(d.t.neighbors) && d.t.neighbors[d.firstFreeSlot].Neighbor != nil {
		d.firstFreeSlot++
	}
	return lookup.Slot(d.firstFreeSlot)
}

// slot returns a slot for writing. It may be the one just past the end.
func (d *Draft) slot(s lookup.Slot) *neighborSlot {
	if !d.ownsNeighbors {
		d.t.neighbors, d.ownsNeighbors = slices.Clone(d.t.neighbors), true
	}
	if int(s) == len(d.t.neighbors) {
		d.t.neighbors = append(d.t.neighbors, neighborSlot{})
	}
	return &d.t.neighbors[s]
}

// compileNeighbors rebuilds the parts of the view that point to neighbors.
func (t *Tables) compileNeighbors() {
	v := &t.view
	v.Neighbors, v.Senders = make([]*lookup.Neighbor, len(t.neighbors)), t.senders.m
	v.ICING.Exits, v.SNAPP.ByID = lookup.Exits{}, nil
	for slot, n := range t.neighbors {
		if n.Neighbor == nil {
			continue
		}
		hop := &lookup.Neighbor{
			Slot: lookup.Slot(slot), Port: lookup.PortID(t.config.portIndex(n.Port)), Edge: n.Edge, MAC: n.MAC, UDP: n.UDP,
		}
		v.Neighbors[slot] = hop
		if n.SNAPPID != nil {
			hop.SNAPPID = *n.SNAPPID
			v.SNAPP.ByID = append(v.SNAPP.ByID, make([]*lookup.Neighbor, max(0, int(hop.SNAPPID)+1-len(v.SNAPP.ByID)))...)
			v.SNAPP.ByID[hop.SNAPPID] = hop
		}
		if n.Realm != nil {
			blocks := n.Vnodes
			if len(blocks) == 0 {
				blocks = []realm.Prefix{{}}
			}
			for _, block := range blocks {
				v.ICING.Exits.Add(lookup.Exit{Realm: *n.Realm, Vnodes: block, Neighbor: hop})
			}
		}
	}
	for _, exits := range v.ICING.Exits {
		slices.SortFunc(exits, func(a, b lookup.Exit) int {
			return cmp.Or(b.Vnodes.Bits()-a.Vnodes.Bits(), cmp.Compare(t.neighbors[a.Neighbor.Slot].Name, t.neighbors[b.Neighbor.Slot].Name))
		})
	}
}

package dataplane

import (
	"fmt"
	"iter"
	"net/netip"
)

// A Route sends SNAPP SETUP packets for a prefix to a neighbor. The longest prefix wins.
type Route struct {
	Prefix   netip.Prefix
	Neighbor string
}

// Routes returns the routes, in order of address.
func (t *Tables) Routes() iter.Seq[Route] {
	return func(yield func(Route) bool) {
		for prefix, slot := range t.view.Routes.AllSorted4() {
			if !yield(Route{prefix, t.neighbors[slot].Name}) {
				return
			}
		}
	}
}

// PutRoute adds a route, or replaces the one of the same prefix.
func (d *Draft) PutRoute(r Route) error {
	if err := checkPrefix(r.Prefix); err != nil {
		return err
	}
	slot, err := d.t.slotOf(r.Neighbor)
	if err != nil {
		return err
	}
	routes := d.t.view.Routes
	switch old, exists := routes.Get(r.Prefix); {
	case d.t.neighbors[slot].SNAPPID == nil:
		return conflict("neighbor %q needs a snapp_id to be a next hop", r.Neighbor)
	case exists:
		d.slot(old).routes--
	case routes.Size() == MaxRoutes:
		return full("routes", MaxRoutes)
	}
	d.slot(slot).routes++
	d.t.view.Routes = routes.InsertPersist(r.Prefix, slot)
	return nil
}

// DeleteRoute removes the route of a prefix. Flows that it pinned go on.
func (d *Draft) DeleteRoute(prefix netip.Prefix) error {
	if err := checkPrefix(prefix); err != nil {
		return err
	}
	slot, exists := d.t.view.Routes.Get(prefix)
	if !exists {
		return notFound("there is no route for %s", prefix)
	}
	d.slot(slot).routes--
	d.t.view.Routes = d.t.view.Routes.DeletePersist(prefix)
	return nil
}

func checkPrefix(p netip.Prefix) error {
	switch {
	case !p.IsValid() || !p.Addr().Is4():
		return fmt.Errorf("prefix: %s is not an IPv4 prefix", p)
	case p != p.Masked():
		return fmt.Errorf("prefix: %s has bits set past its length; did you mean %s?", p, p.Masked())
	}
	return nil
}

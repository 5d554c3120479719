// Package entry translates table entries between the API and the data plane. The config file has
// the API's form too, so both are checked by the same code, in the same words.
package entry

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/client"
	"github.com/waymark-net/waymark/dataplane"
	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

// An Editor makes the API's changes to a draft.
type Editor struct {
	*dataplane.Draft
	// UDPPort is that of a neighbor whose address has none.
	UDPPort uint16
}

// Apply makes any change but one of keys. It returns what the change is about, for messages.
func (e Editor) Apply(change *apiv1.Change) (subject string, err error) {
	switch c := change.GetChange().(type) {
	case *apiv1.Change_PutNeighbor:
		return about("neighbor", c.PutNeighbor.GetName()), with(e.PutNeighbor)(e.neighbor(c.PutNeighbor))
	case *apiv1.Change_DeleteNeighbor:
		return about("neighbor", c.DeleteNeighbor), e.DeleteNeighbor(c.DeleteNeighbor)
	case *apiv1.Change_PutVnodeRule:
		return about("vnode rule", c.PutVnodeRule.GetVnode()), with(e.PutVnodeRule)(vnodeRule(c.PutVnodeRule))
	case *apiv1.Change_DeleteVnodeRule:
		return about("vnode rule", c.DeleteVnodeRule), with(e.DeleteVnodeRule)(realm.ParsePrefix(c.DeleteVnodeRule))
	case *apiv1.Change_PutRoute:
		return about("route", c.PutRoute.GetPrefix()), with(e.PutRoute)(route(c.PutRoute))
	case *apiv1.Change_DeleteRoute:
		return about("route", c.DeleteRoute), with(e.DeleteRoute)(parsePrefix(c.DeleteRoute))
	case *apiv1.Change_PutPath:
		return "path", with(e.PutPath)(client.ParsePath(c.PutPath))
	case *apiv1.Change_DeletePath:
		return "path", with(e.DeletePath)(client.ParsePath(c.DeletePath))
	case *apiv1.Change_PutRevocation:
		return "revocation", with(e.PutRevocation)(revocation(c.PutRevocation))
	case *apiv1.Change_DeleteRevocation:
		return "revocation", with(e.DeleteRevocation)(revocation(c.DeleteRevocation))
	}
	return "change", errors.New("it is empty, or of a kind that this version does not know")
}

func about(kind, name string) string {
	if name == "" {
		return kind
	}
	return fmt.Sprintf("%s %.80q", kind, name)
}

// with returns a function that makes an edit, unless its entry has failed to parse.
func with[T any](edit func(T) error) func(T, error) error {
	return func(entry T, err error) error {
		if err != nil {
			return err
		}
		return edit(entry)
	}
}

// A fieldReader parses the fields of one entry, and keeps the first error.
type fieldReader struct{ err error }

func field[T any](r *fieldReader, name, text string, parse func(string) (T, error)) (value T) {
	switch {
	case r.err != nil:
	case text == "":
		r.err = fmt.Errorf("%s: it is missing", name)
	case len(text) > 2*realm.NameSize+dataplane.MaxNameLen:
		r.err = fmt.Errorf("%s: %d bytes are far too many", name, len(text))
	default:
		if value, r.err = parse(text); r.err != nil {
			r.err = fmt.Errorf("%s: %w", name, r.err)
		}
	}
	return value
}

func asIs(text string) (string, error) { return text, nil }

func (e Editor) neighbor(m *apiv1.Neighbor) (dataplane.Neighbor, error) {
	r := &fieldReader{}
	n := dataplane.Neighbor{
		Name: field(r, "name", m.GetName(), asIs), Port: field(r, "port", m.GetPort(), asIs),
		MAC: field(r, "mac", m.GetMac(), wire.ParseMAC), Edge: m.GetEdge(),
	}
	if m.GetUdp() != "" {
		n.UDP = field(r, "udp", m.GetUdp(), e.parseUDP)
	}
	if m.GetRealm() != "" {
		n.Realm = new(field(r, "realm", m.GetRealm(), realm.ParseName))
	}
	for _, block := range m.GetVnodes() {
		n.Vnodes = append(n.Vnodes, field(r, "vnodes", block, realm.ParsePrefix))
	}
	if m != nil && m.SnappId != nil {
		if m.GetSnappId() > math.MaxUint16 {
			return n, fmt.Errorf("snapp_id: %d is over %d", m.GetSnappId(), math.MaxUint16)
		}
		n.SNAPPID = new(wire.NeighborID(m.GetSnappId()))
	}
	return n, r.err
}

func (e Editor) parseUDP(text string) (netip.AddrPort, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.AddrPortFrom(addr, e.UDPPort), nil
	}
	addr, err := netip.ParseAddrPort(text)
	if err != nil {
		return addr, fmt.Errorf("%q is not an IPv4 address such as 192.0.2.1 or 192.0.2.1:%d", text, e.UDPPort)
	}
	return addr, nil
}

func vnodeRule(m *apiv1.VnodeRule) (dataplane.VnodeRule, error) {
	r := &fieldReader{}
	rule := dataplane.VnodeRule{Prefix: field(r, "vnode", m.GetVnode(), realm.ParsePrefix), EnterFrom: m.GetEnterFrom(), LeaveTo: m.GetLeaveTo()}
	return rule, r.err
}

func route(m *apiv1.Route) (dataplane.Route, error) {
	r := &fieldReader{}
	parsed := dataplane.Route{Prefix: field(r, "prefix", m.GetPrefix(), parsePrefix), Neighbor: field(r, "neighbor", m.GetNeighbor(), asIs)}
	return parsed, r.err
}

// parsePrefix reads the forms that `ip route` does: a prefix, one address, or "default".
func parsePrefix(text string) (netip.Prefix, error) {
	if strings.EqualFold(text, "default") {
		return netip.PrefixFrom(netip.IPv4Unspecified(), 0), nil
	}
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%.80q is not an IPv4 prefix such as 192.0.2.0/24", text)
	}
	return prefix, nil
}

func revocation(m *apiv1.Revocation) (parsed dataplane.Revocation, err error) {
	r := &fieldReader{}
	switch target := m.GetTarget().(type) {
	case *apiv1.Revocation_Vnode:
		parsed.Vnodes = new(field(r, "vnode", target.Vnode, realm.ParsePrefix))
	case *apiv1.Revocation_Realm:
		parsed.Realm = new(field(r, "realm", target.Realm, realm.ParseName))
	case *apiv1.Revocation_Path:
		parsed.Path, r.err = client.ParsePath(target.Path)
	}
	return parsed, r.err
}

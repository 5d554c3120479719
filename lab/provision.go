package lab

import (
	"context"
	"slices"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/client"
	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane"
	"github.com/waymark-net/waymark/realm"
)

// parties holds the realms of the demo's path: each node on it is one.
type parties struct {
	nodes          []string
	keys           []*crypto.RealmKey
	path           realm.Path
	receiverMaster crypto.Key
}

// provision gives each forwarder its keys and tables, in one batch over gRPC.
func (d *demo) provision(ctx context.Context) error {
	p := &d.parties
	p.nodes, p.receiverMaster = []string{sender, first, middle, last, receiver}, crypto.NewKey()
	for i := range p.nodes {
		p.keys = append(p.keys, crypto.NewRealmKey())
		p.path = append(p.path, realm.Hop{Realm: p.keys[i].Name(), Vnode: realm.Vnode(100 + i)})
	}
	for name, c := range d.forwarders {
		changes := d.changesFor(slices.Index(p.nodes, name))
		if _, err := c.Apply(ctx, &apiv1.ApplyRequest{Changes: changes}); err != nil {
			return err
		}
		status, err := c.GetStatus(ctx, &apiv1.GetStatusRequest{})
		if err != nil {
			return err
		}
		d.report.Pushed += len(changes)
		d.report.Driver, d.report.Kernel = status.GetPorts()[0].GetDriver(), status.GetKernel()
	}
	d.progress()
	return nil
}

func (d *demo) changesFor(index int) []*apiv1.Change {
	p := &d.parties
	key := func(kind apiv1.KeyKind, secret []byte) *apiv1.Change {
		return &apiv1.Change{Change: &apiv1.Change_PutKey{PutKey: &apiv1.Key{Kind: kind, Secret: secret}}}
	}
	seed, master, snapp := p.keys[index].Seed(), crypto.NewKey(), crypto.NewKey()
	changes := []*apiv1.Change{
		key(apiv1.KeyKind_KEY_KIND_REALM, seed[:]), key(apiv1.KeyKind_KEY_KIND_MASTER, master[:]), key(apiv1.KeyKind_KEY_KIND_SNAPP, snapp[:]),
	}
	next := p.nodes[index+1]
	for id, e := range d.ends(p.nodes[index]) {
		n := &apiv1.Neighbor{Name: e.peer, Port: e.peer, Mac: e.peerMAC.String(), SnappId: new(uint32(id)), Edge: d.hosts[e.peer] != nil}
		if e.peer == next {
			n.Realm = p.path[index+1].Realm.String()
		}
		changes = append(changes, &apiv1.Change{Change: &apiv1.Change_PutNeighbor{PutNeighbor: n}})
	}
	// Anyone may enter, so that it takes the cryptography to stop the intruder.
	rule := &apiv1.VnodeRule{
		Vnode: p.path[index].Vnode.Prefix(realm.VnodeBits).String(), EnterFrom: []string{dataplane.AnyNeighbor}, LeaveTo: []string{next},
	}
	return append(changes,
		&apiv1.Change{Change: &apiv1.Change_PutVnodeRule{PutVnodeRule: rule}},
		&apiv1.Change{Change: &apiv1.Change_PutRoute{PutRoute: &apiv1.Route{Prefix: receiverAddress, Neighbor: next}}},
		&apiv1.Change{Change: &apiv1.Change_PutPath{PutPath: client.PathMessage(p.path)}})
}

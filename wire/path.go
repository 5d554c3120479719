package wire

import (
	"encoding/binary"

	"github.com/waymark-net/waymark/realm"
)

const hopLen = realm.NameSize + 4

// Path is a view of P, the path in an ICING header. A proof of consent covers exactly these bytes.
type Path []byte

// EncodePath returns hops in the form that packets carry.
func EncodePath(hops realm.Path) Path { return AppendPath(make(Path, 0, len(hops)*hopLen), hops) }

// AppendPath appends hops to p.
func AppendPath(p Path, hops realm.Path) Path {
	for i := range hops {
		p = binary.BigEndian.AppendUint32(append(p, hops[i].Realm[:]...), uint32(hops[i].Vnode))
	}
	return p
}

// Len returns the number of hops.
func (p Path) Len() int { return int(uint(len(p)) / hopLen) }

// Realm returns the name of hop i, in place.
func (p Path) Realm(i int) *realm.Name { return (*realm.Name)(p[i*hopLen : i*hopLen+realm.NameSize]) }

// Vnode returns the vnode of hop i.
func (p Path) Vnode(i int) realm.Vnode {
	return realm.Vnode(binary.BigEndian.Uint32(p[i*hopLen+realm.NameSize : (i+1)*hopLen]))
}

// Hops returns a copy of the path.
func (p Path) Hops() realm.Path {
	hops := make(realm.Path, p.Len())
	for i := range hops {
		hops[i] = realm.Hop{Realm: *p.Realm(i), Vnode: p.Vnode(i)}
	}
	return hops
}

package incoming

import "math/bits"

// batch is how many sources go through the table together, so that their cache misses overlap.
const batch = 128

// A plane is a short cut for one port. For each item that the root can have, it has a bit for each of the next level's slots that is all valid. Most
// valid sources need no more, and it is a small part of the size of the trie.
type plane [][1 << stride / 64]uint64

// CheckAll is [Table.Check] for many sources of one port.
func (t *Table) CheckAll(sources []uint32, port Port, verdicts []Verdict) {
	for at := 0; at < len(sources); at += batch {
		t.checkBatch(sources[at:min(at+batch, len(sources))], port, verdicts[at:])
	}
}

func (t *Table) checkBatch(sources []uint32, port Port, verdicts []Verdict) {
	var room [batch]item
	items, shift := room[:len(sources)], t.shift%32
	for i, src := range sources {
		items[i] = t.root[src>>shift]
	}
	if int(port) < len(t.planes) && t.planes[port] != nil && t.allInPlane(t.planes[port], sources, items) {
		clear(verdicts[:len(sources)]) // to Valid
		return
	}
	t.descend(sources, items)
	for i, at := range items {
		verdicts[i] = t.judge(at, port)
	}
}

func (t *Table) allInPlane(p plane, sources []uint32, items []item) bool {
	all, shift, classes := uint64(1), (t.shift-stride)%32, item(len(t.classes))
	for i, src := range sources {
		at, slot := items[i], uint8(src>>shift)
		all &= p[at&^isNode+classes&at.nodeMask()][slot/64] >> (slot % 64)
	}
	return all != 0
}

// descend takes items down to their classes, a level at a time. One that is there already goes through the first node, and the result is thrown
// away. To list just the others is slower: where each goes in the list depends on a load, and the next load may wait for that.
func (t *Table) descend(sources []uint32, items []item) {
	var room [batch]uint32
	places, all := room[:len(sources)], item(0)
	for _, at := range items {
		all |= at
	}
	for shift := t.shift; all&isNode != 0; {
		shift, all = shift-stride, 0
		for i, src := range sources {
			places[i] = t.nodes[items[i]&items[i].nodeMask()&^isNode].place(uint8(src >> (shift % 32)))
		}
		for i, at := range items {
			at = t.items[places[i]]&at.nodeMask() | at&^at.nodeMask()
			items[i], all = at, all|at
		}
	}
}

// nodeMask has all bits for a node, and none for a class.
func (at item) nodeMask() item { return item(int32(at) >> 31) }

// makePlanes gives one to each of the first 64 ports that any source comes in by, unless they would be too large to help.
func (t *Table) makePlanes() {
	const mostRows = 1 << 20
	var ports uint64
	for _, c := range t.classes {
		ports |= c.low
	}
	rows := len(t.classes) + len(t.nodes)
	if rows*bits.OnesCount64(ports) > mostRows {
		return
	}
	t.planes = make([]plane, bits.Len64(ports))
	for port := range t.planes {
		if ports>>port&1 != 0 {
			t.planes[port] = t.planeOf(port)
		}
	}
}

func (t *Table) planeOf(port int) plane {
	p := make(plane, len(t.classes)+len(t.nodes))
	validity := func(at item) uint64 { // all bits, or none
		if at&isNode != 0 {
			return 0
		}
		return -(t.classes[at].low >> port & 1)
	}
	for c := range t.classes {
		for i := range p[c] {
			p[c][i] = validity(item(c))
		}
	}
	for n := range t.nodes {
		for i, word := range t.nodes[n] {
			row, place := &p[len(t.classes)+n][i], word.before
			if word.starts&1 == 0 { // a run goes on from the word before
				*row = validity(t.items[place])
			}
			for starts := word.starts; starts != 0; starts &= starts - 1 {
				onward := -(starts & -starts)
				place++
				*row = *row&^onward | validity(t.items[place])&onward
			}
		}
	}
	return p
}

// Package incoming is SAVE's incoming table, in the form that is quickest to look up: the address space cut into ranges, each with the
// ports that its packets may come in by. It knows nothing of where its entries come from.
package incoming

import (
	"encoding/binary"
	"math"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/waymark-net/waymark/wire"
)

// A Port is the number of an interface.
type Port uint16

// Nowhere is the port of an entry that only makes its prefix known.
const Nowhere Port = math.MaxUint16

// An Entry lets packets from a prefix in by a port. Entries sort by prefix and then by port.
type Entry uint64

// EntryOf returns an entry.
func EntryOf(space wire.SAVESpace, port Port) Entry { return Entry(space.Of(0)) | Entry(port) }

// Prefix returns the prefix.
func (e Entry) Prefix() netip.Prefix { return e.Space().Prefix() }

// Space returns the prefix as a space.
func (e Entry) Space() wire.SAVESpace { return wire.SAVESpace(e).Of(0) }

// Port returns the port.
func (e Entry) Port() Port { return Port(e) }

// A Verdict is what the table says of a packet's source.
type Verdict uint8

// The verdicts.
const (
	Valid   Verdict = iota
	Spoofed         // some entries hold it, but none with that port
	Unknown         // no entry holds it
)

func (v Verdict) String() string { return [...]string{"valid", "spoofed", "unknown"}[v] }

// A Table never changes. An address may come in by the ports of all the entries that hold it, and not only those of the longest:
// a border router speaks for the networks within its own, which may have other ways out too.
type Table struct {
	// ranges has the first address of each in its upper half, and its class below.
	ranges []uint64
	// index has, for the addresses that share their top bits, the range of the lowest.
	index   []uint32
	shift   uint8
	classes []class // the first is that of unknown addresses
}

// A class is a set of ports.
type class struct {
	low  uint64 // a bit for each of the first 64
	high []Port // the others, in order
}

// Check judges a source address, given as a number.
func (t *Table) Check(src uint32, port Port) Verdict {
	top := uint64(src) >> (t.shift & 63)
	at, key := t.index[top], uint64(src)<<32|math.MaxUint32
	for n := t.index[top+1] - at; n > 0; n /= 2 {
		// Sources are as good as random, so a branch here would be mispredicted half of the time.
		half := (n + 1) / 2
		_, below := bits.Sub64(key, t.ranges[at+half], 0)
		at += half & (uint32(below) - 1)
	}
	id := uint32(t.ranges[at])
	if t.classes[id].low>>port&1 != 0 {
		return Valid
	}
	return t.judge(id, port)
}

func (t *Table) judge(id uint32, port Port) Verdict {
	if id == 0 {
		return Unknown
	}
	if _, found := slices.BinarySearch(t.classes[id].high, port); found {
		return Valid
	}
	return Spoofed
}

// Compile returns the table of some entries, which are in order.
func Compile(entries []Entry) *Table {
	b := builder{Table: &Table{ranges: make([]uint64, 1, 2*len(entries)+1), classes: []class{{}}}, ids: map[string]uint32{}, grown: map[growth]uint32{}}
	for _, e := range entries {
		b.add(e)
	}
	b.closeBefore(math.MaxUint32 + 1)
	b.makeIndex()
	return b.Table
}

type builder struct {
	*Table
	open  []opening // the prefixes that hold the last, the shortest first
	ids   map[string]uint32
	grown map[growth]uint32
}

type opening struct {
	space wire.SAVESpace
	class uint32
}

type growth struct {
	class uint32
	port  Port
}

func (b *builder) add(e Entry) {
	space := e.Space()
	b.closeBefore(uint64(space.First()))
	if n := len(b.open); n == 0 || b.open[n-1].space != space {
		b.open = append(b.open, opening{space, b.innermost()})
	}
	own := &b.open[len(b.open)-1]
	own.class = b.grow(own.class, e.Port())
	b.begin(space.First(), own.class)
}

func (b *builder) innermost() uint32 {
	if len(b.open) == 0 {
		return 0
	}
	return b.open[len(b.open)-1].class
}

// closeBefore ends the prefixes that lie below an address.
func (b *builder) closeBefore(addr uint64) {
	for n := len(b.open); n > 0 && uint64(b.open[n-1].space.Last()) < addr; n-- {
		last := b.open[n-1].space.Last()
		if b.open = b.open[:n-1]; last < math.MaxUint32 {
			b.begin(last+1, b.innermost())
		}
	}
}

// begin starts a range, unless it only continues the last.
func (b *builder) begin(first, class uint32) {
	if n := len(b.ranges); uint32(b.ranges[n-1]>>32) == first {
		b.ranges = b.ranges[:n-1]
	}
	if n := len(b.ranges); n == 0 || uint32(b.ranges[n-1]) != class {
		b.ranges = append(b.ranges, uint64(first)<<32|uint64(class))
	}
}

// grow returns the class of known addresses that has the ports of another, and one more.
func (b *builder) grow(id uint32, port Port) uint32 {
	if known, ok := b.grown[growth{id, port}]; ok {
		return known
	}
	c := b.classes[id]
	c.low |= 1 << port
	if at, found := slices.BinarySearch(c.high, port); !found && port >= 64 && port != Nowhere {
		c.high = slices.Insert(slices.Clone(c.high), at, port)
	}
	key := binary.BigEndian.AppendUint64(nil, c.low)
	for _, p := range c.high {
		key = binary.BigEndian.AppendUint16(key, uint16(p))
	}
	if b.ids[string(key)] == 0 {
		b.ids[string(key)], b.classes = uint32(len(b.classes)), append(b.classes, c)
	}
	b.grown[growth{id, port}] = b.ids[string(key)]
	return b.ids[string(key)]
}

// makeIndex gives the index about as many places as there are ranges.
func (b *builder) makeIndex() {
	const mostBits = 20
	width, at := min(bits.Len(uint(len(b.ranges))), mostBits), 0
	b.index, b.shift = make([]uint32, 1<<width+1), uint8(32-width)
	for top := range b.index {
		for at+1 < len(b.ranges) && b.ranges[at+1]>>32 <= uint64(top)<<b.shift {
			at++
		}
		b.index[top] = uint32(at)
	}
}

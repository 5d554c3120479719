// Package sieve matches WRAP packets by their paths: the rules of a receive policy, and the filters that victims have
// asked for (§3.2 of the paper). It knows addresses as numbers, and no packets.
//
// A pattern is anchored at the near end of the recorded path, because a sender can fake only the far end (A.3). Patterns of
// one shape are found by one hash, so a look-up costs as much as there are shapes in use, however many patterns have them.
package sieve

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"maps"
	"math/bits"
	"slices"
	"sync/atomic"
	"time"

	"github.com/waymark-net/waymark/dataplane/internal/keyed"
)

// A Hop is a packet at this relay.
type Hop struct {
	// Src and Reverse are the path behind it, and Forward that ahead, which ends in Last.
	Src, Last        uint32
	Reverse, Forward []byte
	// In stands for the interface that it came in on, and Exit for its way out.
	In   uint16
	Exit uint64
	// Own marks a packet of the realm's own hosts, which only a pattern that names their interface, or an exit, applies to.
	Own bool
}

// A Shape says which parts of a hop a pattern looks at: so many addresses behind it, and then these flags. Of two that
// match, the greater wins.
type Shape uint16

// The flags of a Shape.
const (
	ByIn Shape = 1 << iota
	ByLast
	ByExit // and by all the path ahead
	// Behind is one address of the path behind.
	Behind
)

// A Pattern is a hop of which only some parts count. The others are zero.
type Pattern struct {
	Hop
	Shape Shape
}

// A Key tells patterns apart.
type Key string

// Key returns that of p.
func (p *Pattern) Key() Key {
	b := binary.BigEndian.AppendUint16(nil, uint16(p.Shape))
	b = binary.BigEndian.AppendUint64(b, uint64(p.Src)<<32|uint64(p.Last))
	b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(b, p.In), p.Exit)
	return Key(slices.Concat(b, p.Reverse, p.Forward))
}

// A Rule says what becomes of the packets that match it.
type Rule struct {
	Pattern
	Blocks bool
	// Kbps, if not zero, limits the rate of a rule that does not block.
	Kbps    uint32
	Dropped atomic.Uint64

	spentUntil atomic.Int64
}

// Allows charges a packet to a rule that has a limit, on a clock that all workers share.
func (r *Rule) Allows(bytes uint16, now time.Duration) bool {
	const burst = 100 * time.Millisecond
	cost := int64(bytes) * 8 * int64(time.Millisecond) / int64(r.Kbps)
	for {
		spent := r.spentUntil.Load()
		if spent > int64(now+burst) {
			return false
		}
		if r.spentUntil.CompareAndSwap(spent, max(spent, int64(now))+cost) {
			return true
		}
	}
}

type node struct {
	hash uint64
	rule *Rule
	next atomic.Pointer[node]
}

// A Table has one writer at a time. Its readers take no lock: they see each link of a chain either before it is changed or after.
type Table struct {
	hash   keyed.Hash
	chains []atomic.Pointer[node]
	shapes atomic.Pointer[[]Shape] // those in use, the greatest first
	counts map[Shape]int
}

// New returns an empty table that is quick with up to so many rules.
func New(size int) *Table {
	t := &Table{hash: keyed.New(), chains: make([]atomic.Pointer[node], 2<<bits.Len(uint(size))), counts: map[Shape]int{}}
	t.shapes.Store(new([]Shape))
	return t
}

// IsEmpty reports whether t, which may be nil, has no rules.
func (t *Table) IsEmpty() bool { return t == nil || len(*t.shapes.Load()) == 0 }

// Add enters a rule, whose pattern no other may have.
func (t *Table) Add(r *Rule) {
	n := &node{hash: t.sum(r.Shape, &r.Hop), rule: r}
	chain := t.chain(n.hash)
	n.next.Store(chain.Load())
	chain.Store(n)
	t.count(r.Shape, +1)
}

// Remove takes out a rule that has been added.
func (t *Table) Remove(r *Rule) {
	link := t.chain(t.sum(r.Shape, &r.Hop))
	for link.Load().rule != r {
		link = &link.Load().next
	}
	link.Store(link.Load().next.Load())
	t.count(r.Shape, -1)
}

func (t *Table) count(s Shape, change int) {
	before := len(t.counts)
	if t.counts[s] += change; t.counts[s] == 0 {
		delete(t.counts, s)
	}
	if len(t.counts) != before {
		t.shapes.Store(new(slices.SortedFunc(maps.Keys(t.counts), func(a, b Shape) int { return cmp.Compare(b, a) })))
	}
}

func (t *Table) chain(hash uint64) *atomic.Pointer[node] {
	return &t.chains[hash&uint64(len(t.chains)-1)]
}

// Find returns the best rule that matches a hop, or nil.
func (t *Table) Find(h *Hop) *Rule {
	for _, shape := range *t.shapes.Load() {
		if shape.reverseLen() > len(h.Reverse) || h.Own && shape&(ByIn|ByExit) == 0 {
			continue
		}
		hash := t.sum(shape, h)
		for n := t.chain(hash).Load(); n != nil; n = n.next.Load() {
			if n.hash == hash && n.rule.Shape == shape && n.rule.matches(h) {
				return n.rule
			}
		}
	}
	return nil
}

// reverseLen returns how many bytes of the reverse path count. The nearest address is not in that.
func (s Shape) reverseLen() int { return 4 * max(int(s/Behind)-1, 0) }

func (t *Table) sum(s Shape, h *Hop) uint64 {
	addresses, scope := uint64(0), uint64(s)
	if s >= Behind {
		addresses = uint64(h.Src)
	}
	if s&ByLast != 0 {
		addresses |= uint64(h.Last) << 32
	}
	if s&ByIn != 0 {
		scope |= uint64(h.In) << 16
	}
	sum := t.hash.Words(t.hash.Pair(addresses, scope), h.Reverse[len(h.Reverse)-s.reverseLen():])
	if s&ByExit != 0 {
		sum = t.hash.Words(t.hash.Pair(sum, h.Exit), h.Forward)
	}
	return t.hash.Pair(sum, 0)
}

func (p *Pattern) matches(h *Hop) bool {
	return (p.Shape < Behind || p.Src == h.Src) && bytes.HasSuffix(h.Reverse, p.Reverse) &&
		(p.Shape&ByLast == 0 || p.Last == h.Last) && (p.Shape&ByIn == 0 || p.In == h.In) &&
		(p.Shape&ByExit == 0 || p.Exit == h.Exit && bytes.Equal(p.Forward, h.Forward))
}

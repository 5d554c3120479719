package save

import (
	"cmp"
	"slices"
)

// An outline is a tree's edges without their twins, in order of parent, to be walked from the root.
type outline struct{ edges []edge }

func outlineOf(t *tree) outline {
	edges := slices.Clone(t.edges)
	slices.SortFunc(edges, func(a, b edge) int {
		switch {
		case a.parent != b.parent:
			return cmp.Compare(a.parent, b.parent)
		case a.parent == root && a.door != b.door:
			return cmp.Compare(a.door, b.door)
		}
		return cmp.Or(cmp.Compare(a.child, b.child), cmp.Compare(a.scope, b.scope))
	})
	return outline{slices.CompactFunc(edges, func(a, b edge) bool { return a.isTwin(&b) })}
}

func (o outline) below(parent space) (from, to int) {
	from, _ = slices.BinarySearchFunc(o.edges, parent, func(e edge, parent space) int { return cmp.Compare(e.parent, parent) })
	for to = from; to < len(o.edges) && o.edges[to].parent == parent; {
		to++
	}
	return from, to
}

// walk visits the edges that lead to each door, depth first. It goes below a space only the first time that it meets it behind a door,
// so the first edges make a tree, whatever second parents or loops there are.
func (o outline) walk(visit func(i, depth int, by doorID, first bool)) {
	type step struct{ i, depth int }
	var stack []step
	met := make(map[space]doorID, len(o.edges))
	for top, end := o.below(root); top < end; top++ {
		by := o.edges[top].door
		for stack = append(stack, step{top, 0}); len(stack) > 0; {
			at := stack[len(stack)-1]
			stack = stack[:len(stack)-1]
			child := o.edges[at.i].child
			last, seen := met[child]
			first := !seen || last != by
			if visit(at.i, at.depth, by, first); !first {
				continue
			}
			met[child] = by
			for from, to := o.below(child); to > from; to-- {
				stack = append(stack, step{to - 1, at.depth + 1})
			}
		}
	}
}

package netmap

import (
	"cmp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// printable gives one spelling to names that look the same.
func printable(name string) string {
	visible := strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) || unicode.IsSpace(r) {
			return r
		}
		return -1
	}, name)
	return norm.NFC.String(strings.Join(strings.Fields(visible), " "))
}

func (n node) name() string {
	return cmp.Or(printable(n.label), printable(n.id))
}

// uniqueNames adds the id to every use of a repeated name, so that names do not depend on the order of nodes.
func uniqueNames(nodes []node) ([]string, map[string]Node) {
	names, uses := make([]string, len(nodes)), make(map[string]int, len(nodes))
	for i, n := range nodes {
		names[i] = n.name()
		uses[names[i]]++
	}
	index := make(map[string]Node, len(nodes))
	for i, name := range names {
		if uses[name] > 1 {
			name += "#" + printable(nodes[i].id)
			for uses[name] > 0 { // a label may be spelled just so
				name += "#" + strconv.Itoa(i)
			}
			uses[name]++
		}
		names[i], index[name] = name, Node(i)
	}
	return names, index
}

package netmap

import (
	"slices"
	"strings"
)

// gmlKeys are those that give a graph its structure.
var gmlKeys = []string{"id", "source", "target", "directed", "isgroup"}

// A gmlParser reads GML: pairs of a key and a value, which may be a list of pairs in brackets.
type gmlParser struct {
	*draft
	scanner scanner
	depth   int
}

func parseGML(d *draft, text string) error {
	p := &gmlParser{draft: d, scanner: scanner{rest: text, line: 1}}
	found := false
	err := p.pairs(field{}, func(key field, value token) error {
		switch {
		case isItem(key, value):
			return p.errorf(key.line, "this %s is outside the graph; remove a ] above it, or put all in graph [ ]", key.text)
		case key.text != "graph" || value.kind != openToken:
			return p.skip(key, value)
		case found:
			return p.errorf(key.line, "this is a second graph; keep one to a file")
		}
		found = true
		return p.graph(key)
	})
	if err == nil && !found {
		return d.errorf(1, "the file has no graph; put its nodes and edges in graph [ ]")
	}
	return err
}

func isItem(key field, value token) bool {
	return value.kind == openToken && (key.text == "node" || key.text == "edge")
}

// pairs visits the pairs of a list, or of the file at depth 0. The visitor must consume a value that is a list.
func (p *gmlParser) pairs(list field, visit func(key field, value token) error) error {
	for {
		key := p.scanner.next()
		switch {
		case key.kind == endToken && p.depth == 0, key.kind == closeToken && p.depth > 0:
			return nil
		case key.kind == endToken:
			return p.notClosed(list)
		case key.kind == closeToken:
			return p.errorf(key.line, "this ] closes nothing; remove it, or add the [ that is missing")
		case !key.isKey():
			return p.errorf(key.line, "%.40q is where a key should be; give each key one value, with text in quotes", key.text)
		}
		value := p.scanner.next()
		switch value.kind {
		case unclosedToken:
			return p.errorf(value.line, `the quote is not closed; add a "`)
		case endToken, closeToken:
			return p.errorf(key.line, "%.40q has no value; give it one, or put text that has spaces in quotes", key.text)
		}
		if err := visit(field{strings.ToLower(key.text), key.line}, value); err != nil {
			return err
		}
	}
}

// list is pairs, after an opening bracket.
func (p *gmlParser) list(key field, visit func(key field, value token) error) error {
	if p.depth == MaxDepth {
		return p.errorf(key.line, "lists are nested over the limit of %d deep; look for a missing ]", MaxDepth)
	}
	p.depth++
	defer func() { p.depth-- }()
	return p.pairs(key, visit)
}

func (p *gmlParser) notClosed(list field) error {
	return p.errorf(list.line, "the [ of this %.40s is not closed; add a ]", printable(list.text))
}

func (p *gmlParser) skip(key field, value token) error {
	if value.kind != openToken {
		return nil
	}
	return p.list(key, p.skip)
}

func (p *gmlParser) graph(graph field) error {
	var directed bool
	var inherit []int // edges with no flag of their own; the graph's may come after them
	err := p.list(graph, func(key field, value token) (err error) {
		switch {
		case key.text == "directed" && value.kind != openToken:
			directed, err = p.isDirected(value.field, false)
			return err
		case key.text != "node" && key.text != "edge":
			return p.skip(key, value)
		case value.kind != openToken:
			return p.errorf(key.line, "this %s has no list; add a [ after it", key.text)
		}
		a, err := p.attributes(key)
		if err != nil {
			return err
		}
		if key.text == "node" {
			return p.addNode(node{id: a["id"].text, label: a.first(labelNames).text, group: a["isgroup"].text == "1", line: key.line})
		}
		if a["directed"].text == "" {
			inherit = append(inherit, len(p.edges))
		}
		return p.edge(a, key.line)
	})
	if err != nil {
		return err
	}
	for _, i := range inherit {
		p.edges[i].directed = directed
	}
	return nil
}

func (p *gmlParser) edge(a attributes, line int) error {
	directed, err := p.isDirected(a["directed"], false)
	if err != nil {
		return err
	}
	return p.addEdgeWith(edge{from: a["source"].text, to: a["target"].text, directed: directed, line: line}, a)
}

// attributes reads the list of a node or an edge.
func (p *gmlParser) attributes(item field) (attributes, error) {
	a := attributes{}
	return a, p.list(item, func(key field, value token) error {
		name := attributeName(key.text)
		structural := slices.Contains(gmlKeys, name)
		earlier, repeated := a[name]
		switch {
		case isItem(key, value):
			return p.notClosed(item)
		case value.kind == openToken, !structural && !isWanted(name):
			return p.skip(key, value)
		case !repeated:
			a[name] = value.field
		case earlier.text != value.text && mustBeSingle(item, name):
			return p.errorf(key.line, "the %s already has its %s on line %d; remove one", item.text, name, earlier.line)
		}
		return nil
	})
}

// mustBeSingle tells the keys whose repetition would leave the map in doubt.
func mustBeSingle(item field, name string) bool {
	if item.text == "node" {
		return name == "id"
	}
	return name != "id" && !slices.Contains(labelNames, name)
}

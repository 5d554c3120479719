package netmap

import (
	"cmp"
	"maps"
)

// A graphMLParser flattens nested graphs, and passes over ports and drawing.
type graphMLParser struct {
	walker
	keys                       map[string]string // attribute names, by id
	nodeDefaults, edgeDefaults attributes
	hasGraph                   bool
}

func parseGraphML(d *draft, text string) error {
	p := &graphMLParser{walker: newWalker(d, text), keys: map[string]string{}, nodeDefaults: attributes{}, edgeDefaults: attributes{}}
	return p.children(func(e element) error {
		if e.Name.Local != "graphml" {
			return p.errorf(e.line, "this XML is <%.40s>, not <graphml>; save the map as GraphML, GML or CSV", e.Name.Local)
		}
		return p.children(p.topLevel)
	})
}

func (p *graphMLParser) topLevel(e element) error {
	switch e.Name.Local {
	case "key":
		return p.key(e)
	case "graph":
		if p.hasGraph {
			return p.errorf(e.line, "this is a second graph; keep one to a file")
		}
		p.hasGraph = true
		return p.graph(e, false)
	case "node", "edge":
		return p.errorf(e.line, "this %s is outside the graph; move it into <graph>", e.Name.Local)
	}
	return p.skip(e)
}

func (p *graphMLParser) key(key element) error {
	name := attributeName(cmp.Or(key.attr("attr.name"), key.attr("id")))
	domain := cmp.Or(key.attr("for"), "all")
	if domain != "node" && domain != "edge" && domain != "all" {
		return p.skip(key)
	}
	if p.hasGraph && isWanted(name) {
		return p.errorf(key.line, "this key comes after the graph that uses it; move it above <graph>")
	}
	p.keys[key.attr("id")] = name
	return p.children(func(e element) error {
		text, err := p.content(p.skip)
		if e.Name.Local != "default" || !isWanted(name) {
			return err
		}
		// Each node or edge reads a default again, so a long one would take quadratic time.
		if text = printable(text); len(text) > MaxName {
			return p.errorf(e.line, "the default is over the limit of %d bytes; shorten it", MaxName)
		}
		if domain != "edge" {
			p.nodeDefaults[name] = field{text, e.line}
		}
		if domain != "node" {
			p.edgeDefaults[name] = field{text, e.line}
		}
		return err
	})
}

func (p *graphMLParser) graph(graph element, directed bool) error {
	directed, err := p.isDirected(field{graph.attr("edgedefault"), graph.line}, directed)
	if err != nil {
		return err
	}
	return p.children(func(e element) error {
		switch e.Name.Local {
		case "node":
			return p.node(e, directed)
		case "edge":
			return p.edge(e, directed)
		case "hyperedge":
			return p.errorf(e.line, "a hyperedge is not a link; replace it with a node and an edge to each end")
		}
		return p.skip(e)
	})
}

func (p *graphMLParser) node(e element, directed bool) error {
	at := len(p.nodes) // it goes before those nested in it
	if err := p.addNode(node{id: e.attr("id"), line: e.line}); err != nil {
		return err
	}
	a, err := p.attributes(p.nodeDefaults, directed)
	if err != nil {
		return err
	}
	n := &p.nodes[at]
	n.label, n.group = printable(a.first(labelNames).text), len(p.nodes) > at+1
	return p.checkLength(*n)
}

func (p *graphMLParser) edge(e element, directed bool) error {
	directed, err := p.isDirected(field{e.attr("directed"), e.line}, directed)
	if err != nil {
		return err
	}
	a, err := p.attributes(p.edgeDefaults, directed)
	if err != nil {
		return err
	}
	// The standard has no such attribute, but people write it.
	if weight := e.attr("weight"); weight != "" {
		a["weight"] = field{weight, e.line}
	}
	return p.addEdgeWith(edge{from: e.attr("source"), to: e.attr("target"), directed: directed, line: e.line}, a)
}

// attributes reads the content of a node or an edge.
func (p *graphMLParser) attributes(defaults attributes, directed bool) (attributes, error) {
	a := maps.Clone(defaults)
	return a, p.children(func(e element) error {
		switch e.Name.Local {
		case "graph":
			return p.graph(e, directed)
		case "node", "edge":
			return p.errorf(e.line, "this %s is inside a node or an edge; close that one first", e.Name.Local)
		case "data":
			return p.data(e, a)
		}
		return p.skip(e)
	})
}

func (p *graphMLParser) data(e element, a attributes) error {
	name, declared := p.keys[e.attr("key")]
	if !declared {
		name = attributeName(e.attr("key"))
	}
	text, err := p.content(func(e element) error { return p.drawing(e, a) })
	if isWanted(name) {
		a[name] = field{text, e.line}
	}
	return err
}

// drawing looks for the label that yEd keeps among a node's graphics.
func (p *graphMLParser) drawing(e element, a attributes) error {
	text, err := p.content(func(e element) error { return p.drawing(e, a) })
	if text = printable(text); e.Name.Local == "NodeLabel" && a["nodelabel"].text == "" {
		a["nodelabel"] = field{text, e.line}
	}
	return err
}

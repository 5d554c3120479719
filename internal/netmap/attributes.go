package netmap

import (
	"slices"
	"strings"
)

// The names that a thing goes by, best first.
var (
	labelNames  = []string{"label", "name", "nodelabel"} // the last is what yEd draws
	weightNames = []string{"weight", "cost", "metric", "linkweight", "linkcost", "igpweight", "igpmetric", "ospfcost"}
	// Gephi calls the weight "value" in GML. A column of that name could be anything.
	weightAttributes = slices.Concat(weightNames, []string{"value"})
	// The Topology Zoo has bit/s in LinkSpeedRaw.
	capacityNames = []string{"capacity", "bandwidth", "bw", "cap", "linkcapacity", "linkspeedraw"}
)

// A field is a value as a file spells it.
type field struct {
	text string
	line int
}

// attributes are those of a node or an edge in GML or GraphML, by [attributeName].
type attributes map[string]field

func attributeName(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || r == ' ' {
			return -1
		}
		return r
	}, strings.ToLower(name))
}

// isWanted tells the attributes that a map has a use for.
func isWanted(name string) bool {
	return slices.Contains(labelNames, name) || slices.Contains(weightAttributes, name) || slices.Contains(capacityNames, name)
}

// first returns the first of the named attributes that is not blank.
func (a attributes) first(names []string) field {
	for _, name := range names {
		if f := a[name]; strings.TrimSpace(f.text) != "" {
			return f
		}
	}
	return field{}
}

func (d *draft) addEdgeWith(e edge, a attributes) (err error) {
	if e.weight, err = d.number("weight", a.first(weightAttributes)); err != nil {
		return err
	}
	if e.capacity, err = d.number("capacity", a.first(capacityNames)); err != nil {
		return err
	}
	return d.addEdge(e)
}

// isDirected reads a flag of either format.
func (d *draft) isDirected(f field, otherwise bool) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(f.text)) {
	case "":
		return otherwise, nil
	case "1", "true", "directed":
		return true, nil
	case "0", "false", "undirected":
		return false, nil
	}
	return false, d.errorf(f.line, "%.40q does not say whether links are directed; write 1 or 0, or in GraphML directed or undirected", f.text)
}

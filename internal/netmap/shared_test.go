package netmap

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/waymark-net/waymark/internal/csvfile"
	"github.com/waymark-net/waymark/internal/testenv"
)

func readShared(t *testing.T, name string, links int) *Map {
	t.Helper()
	m, err := Read(testenv.Shared(t, "data/"+name))
	testenv.Must(t, err)
	if len(m.Links) != links || len(m.Warnings) > 0 {
		t.Fatalf("%s has %d links and warnings %q, want %d and none", name, len(m.Links), m.Warnings, links)
	}
	return m
}

func TestZooNetworkIsTheSameInBothFormats(t *testing.T) {
	for name, want := range map[string]struct{ nodes, links int }{
		"Abilene": {11, 14}, "Arpanet196912": {4, 4}, "AttMpls": {25, 57}, "Cogentco": {197, 245},
		"Geant2012": {40, 61}, "Kdl": {754, 899}, "Uninett2010": {74, 101},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := readShared(t, "topologies/zoo/"+name+".gml", want.links)
			b := readShared(t, "topologies/zoo/"+name+".graphml", want.links)
			if len(a.Names) != want.nodes || !slices.Equal(a.Names, b.Names) {
				t.Errorf("want the same %d nodes, got\n%q\n%q", want.nodes, a.Names, b.Names)
			}
			if !slices.Equal(cables(a), cables(b)) {
				t.Errorf("the links differ:\n%q\n%q", cables(a), cables(b))
			}
		})
	}
}

// cables lists undirected links so that neither their order nor that of their ends matters.
func cables(m *Map) []string {
	var all []string
	for _, l := range m.Links {
		slices.Sort(l.Ends[:])
		all = append(all, fmt.Sprint(l.Ends, l.Weight, l.Capacity, l.OneWay))
	}
	slices.Sort(all)
	return all
}

func TestRocketfuelDirectionsPairUp(t *testing.T) {
	for as, links := range map[string]int{"1221": 153, "1755": 161, "3257": 328} {
		readShared(t, "topologies/rocketfuel/"+as+".weights.intra", links)
	}
}

func TestPlacementLinksHaveTheSwitchesOfTheirPorts(t *testing.T) {
	for name, links := range map[string]int{"as1221": 151, "as1755": 161, "as3257": 328, "stanford": 46} {
		m := readShared(t, "placement/"+name+"/links.csv", links)
		if slices.ContainsFunc(m.Links, func(l Link) bool { return l.Capacity[0] == 0 || l.Capacity[1] == 0 }) {
			t.Errorf("%s has a link that lacks a capacity", name)
		}
		text, err := os.ReadFile(testenv.Shared(t, "data/placement/"+name+"/ports.csv"))
		testenv.Must(t, err)
		ports, err := csvfile.Parse(name, string(text), []csvfile.Column{{Names: []string{"switch"}}})
		testenv.Must(t, err)
		for _, row := range ports.Rows {
			if _, ok := m.Find(row.Cells[0]); !ok {
				t.Errorf("%s has no switch %q", name, row.Cells[0])
			}
		}
	}
}

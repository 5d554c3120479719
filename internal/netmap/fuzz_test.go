package netmap

import (
	"math"
	"regexp"
	"strings"
	"testing"
	"unicode"

	"github.com/waymark-net/waymark/internal/textfile"
)

func FuzzGML(f *testing.F)     { fuzz(f, parseGML, "zoo.gml", "gephi.gml") }
func FuzzGraphML(f *testing.F) { fuzz(f, parseGraphML, "zoo.graphml", "yed.graphml") }
func FuzzWeights(f *testing.F) { fuzz(f, parseWeights, "weights.intra") }
func FuzzCSV(f *testing.F)     { fuzz(f, parseCSV, "links.csv") }

var placed = regexp.MustCompile(`^m:[1-9]\d*: [^\n]+$`)

// fuzz gives each input to one parser, and to whichever [Parse] chooses.
func fuzz(f *testing.F, parse parser, seeds ...string) {
	for _, name := range seeds {
		f.Add(fixture(f, name))
	}
	f.Fuzz(func(t *testing.T, text string) {
		m, err := Parse("m", text)
		checkResult(t, m, err)
		if text, err = textfile.Decode([]byte(text), "m"); err != nil {
			return
		}
		d := newDraft("m")
		if err = parse(d, text); err == nil {
			m, err = d.finish()
		}
		checkResult(t, m, err)
	})
}

func checkResult(t *testing.T, m *Map, err error) {
	t.Helper()
	if err != nil {
		if !placed.MatchString(err.Error()) {
			t.Fatalf("the error %q is not one line that starts with a place", err)
		}
		return
	}
	for i, name := range m.Names {
		if n, ok := m.Find(name); !ok || int(n) != i || name == "" || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Fatalf("name %d of %q is not unique and printable", i, m.Names)
		}
	}
	for _, l := range m.Links {
		weight, capacity := min(l.Weight[0], l.Weight[1]), min(l.Capacity[0], l.Capacity[1])
		largest := max(l.Weight[0], l.Weight[1], l.Capacity[0], l.Capacity[1])
		if sound := l.Ends[0] != l.Ends[1] && l.Line > 0 && weight > 0 && capacity >= 0 && largest <= math.MaxFloat64; !sound {
			t.Fatalf("got the link %+v", l)
		}
	}
	if len(m.Components()) >= len(m.Names) {
		t.Fatalf("nothing joins the nodes of %+v", m)
	}
}

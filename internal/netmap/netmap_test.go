package netmap

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/waymark-net/waymark/internal/testenv"
)

// describe writes each link as "a-b", or "a>b" if one-way, with any weights and capacities.
func describe(m *Map) string {
	var links []string
	for _, l := range m.Links {
		s := m.Names[l.Ends[0]] + map[bool]string{false: "-", true: ">"}[l.OneWay] + m.Names[l.Ends[1]]
		if l.Weight != [2]float64{1, 1} {
			s += fmt.Sprint(" w", l.Weight)
		}
		if l.Capacity != [2]float64{} {
			s += fmt.Sprint(" c", l.Capacity)
		}
		links = append(links, s)
	}
	return strings.Join(links, "; ")
}

func mustParse(t *testing.T, name, text string) *Map {
	t.Helper()
	m, err := Parse(name, text)
	testenv.Must(t, err)
	return m
}

func fixture(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	testenv.Must(t, err)
	return string(data)
}

func TestFixturesUnderAnyNameAndEncoding(t *testing.T) {
	const zoo = "Paris#0-Paris#1 c[1000 1000]; Paris#0-Paris#1; Zürich R&D-3"
	for name, want := range map[string]struct {
		links            string
		nodes, firstLine int
	}{
		"zoo.gml":       {zoo, 4, 8},
		"zoo.graphml":   {zoo, 4, 12},
		"yed.graphml":   {"core one-n1 w[7 2]; n1-core one w[7 7]", 2, 14},
		"gephi.gml":     {"left-right w[2.5 4]", 2, 4},
		"weights.intra": {"Oslo,+Norway1-Tromsø,+Norway2 w[2.5 3]; Oslo,+Norway1-Bern3", 3, 1},
		"links.csv":     {"s1-New York w[1.5 2] c[10000 2500]; s1-Zürich w[1.125 3] c[2.4e+06 2.4e+06]", 3, 2},
	} {
		text := fixture(t, name)
		windows, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
		testenv.Must(t, err)
		for _, m := range []*Map{mustParse(t, name, text), mustParse(t, "m.csv", text), mustParse(t, "m.gml", windows)} {
			if describe(m) != want.links || len(m.Names) != want.nodes || m.Links[0].Line != want.firstLine || m.Warnings != nil {
				t.Errorf("%s: got %s in %+v, want %+v", name, describe(m), m, want)
			}
		}
	}
}

func TestLinksAndWarnings(t *testing.T) {
	for _, c := range []struct{ name, text, links, warning string }{
		{"m", "a,b\nb,c\na,b", "a-b; b-c; a-b", ""},
		{"m", "from,to,cost\na,b,1\na,b,2\nb,a,3\nb,a,4", "a-b w[1 3]; a-b w[2 4]", ""},
		{"m", "from,to,bw\na,b,1\nb,a,2\nb,c,3", "a-b c[1 2]; b>c c[3 0]", "m:4: this link is one-way"},
		{"m", "from,to,cost\na,a,0\na,b,2", "a-b w[2 2]", `m:2: the link from "a" to itself`},
		{"m", "from,to,cost\na,b,2\nb,c,", "a-b w[2 2]; b-c", "m:3: this link has no weight"},
		{"m", "Metric;DST;SRC\n1,5;b;a", "a-b w[1.5 1.5]", ""},
		{"m", "node1,node2,weight\na,b,2", "a-b w[2 2]", ""},
		{"m", "node1,node2\nnode2,node3", "node1-node2; node2-node3", ""},
		{"m", "left,right\na,b", "left-right; a-b", "m:1: \"left\" and \"right\" are taken for nodes"},
		{"m", "a, b, 2", "a-b w[2 2]", "m:1: with no header"},
		{"m", "s1,s2\nS1,s3\ns2,s3", "s1-s2; S1-s3; s2-s3", `m:2: "s1" and "S1"`},
		{"m", "a\u00a0x,e\u0301\n\u00e9\u200b,a  x", "a x-é", ""},
		{"m", "Router 1,Router 2", "Router 1-Router 2", ""},
		{"m", "# map\na b 2 # slow\n", "a>b w[2 1]", "m:2: this link is one-way"},
		{"m.intra", "a\tb\t2\nb\ta\t3", "a-b w[2 3]", ""},
		{"m.intra", "a,x b,y 2\nb,y a,x 3", "a,x-b,y w[2 3]", ""},
		{"m", `graph[node[id 1 label "a"]node[id 2 label "a"]node[id 3 label "a#1"]edge[source 1 target 3]]`, "a#1#0-a#1", ""},
		{"m", "<?xml version='1.0' encoding='ISO-8859-1'?>" + graphML("<node id='\xe9'/><edge source='a' target='\xe9'/>"), "a-é", ""},
		{"m", "<?xml version='1.0' encoding='UTF-16'?>" + graphML("<node id='é'/><edge source='a' target='é'/>"), "a-é", ""},
	} {
		m := mustParse(t, c.name, c.text)
		warnings := strings.Join(m.Warnings, "\n")
		if describe(m) != c.links || !strings.HasPrefix(warnings, c.warning) || c.warning == "" && warnings != "" {
			t.Errorf("%q: got %s and %q, want %s and %q", c.text, describe(m), warnings, c.links, c.warning)
		}
	}
}

// gml and graphML put text on line 2 of a graph that has the nodes a and b.
func gml(text string) string {
	return `graph [ node [ id "a" ] node [ id "b" ]` + "\n" + text + "\n]"
}

func graphML(text string) string {
	return `<graphml><key id="w" attr.name="weight"/><graph><node id="a"/><node id="b"/>` + "\n" + text + "\n</graph></graphml>"
}

func TestBadFiles(t *testing.T) {
	long := strings.Repeat("x", MaxName+1)
	for _, c := range []struct {
		text  string
		line  int
		words string
	}{
		{"", 1, "no links"},
		{"a b 1\n\xff", 2, "UTF-8"},
		{`{"nodes": [], "links": []}`, 1, "save the map as"},
		{"digraph g {\na -> b;\n}", 1, "save the map as"},
		{gml(""), 1, "no links"},
		{gml(`edge [ source "a" target "c" ]`), 2, `no node has the id "c"`},
		{gml(`edge [ source "a" ]`), 2, "lacks an end"},
		{gml(`edge [ source "a" target "b" target "a" ]`), 2, "already has its target"},
		{gml("edge [ source a target b\nweight 0 ]"), 3, "not above 0"},
		{gml("edge [ source a target b weight NAN ]"), 2, "not a number"},
		{gml("edge [ source a target b capacity -1 ]"), 2, "negative"},
		{gml(`node [ id "a" ]`), 2, "already used on line 1"},
		{gml(`node [ label "c" ]`), 2, "no id"},
		{gml("node [ id 1\nnode [ id 2 ]"), 2, "not closed"},
		{gml("node [ id 1 label \"c ]\nnode [ id 2 label \"d\" ]"), 2, "quote is not closed"},
		{gml("node [ id 1 label New York ]"), 2, "in quotes"},
		{gml("node [ id 1 label " + long + " ]"), 2, "limit"},
		{gml("directed maybe"), 2, "directed"},
		{gml("]"), 3, "closes nothing"},
		{gml("] node [ id 1"), 2, "outside the graph"},
		{gml("] graph ["), 2, "second graph"},
		{gml(strings.Repeat("x [ ", MaxDepth)), 2, "limit"},
		{"\ngraph [\nnode [ id 1 ]", 2, "not closed"},
		{graphML(""), 1, "no links"},
		{graphML(`<edge source="a" target="c"/>`), 2, `no node has the id "c"`},
		{graphML(`<node id="a"/>`), 2, "already used on line 1"},
		{graphML("<edge source='a' target='b'>\n<data key='w'>-1</data></edge>"), 3, "not above 0"},
		{graphML("<edge source='a' target='b'><data key='w'>1,5</data></edge>"), 2, "not a number"},
		{graphML(`<node id="c">`), 3, "malformed"},
		{graphML(`<node id="c"><data key="label">` + long + `</data></node>`), 2, "limit"},
		{graphML("<hyperedge/>"), 2, "hyperedge"},
		{graphML("</graph><graph>"), 2, "second graph"},
		{graphML(strings.Repeat("<x>", MaxDepth)), 2, "limit"},
		{"<?xml version='1.0'?>\n<gexf/>", 2, "not <graphml>"},
		{"<?xml version='1.0' encoding='unheard-of'?>\n\xe9", 2, "UTF-8"},
		{"a b 1\nb a", 2, "not a link"},
		{"a b 1\nb a 0", 2, "not above 0"},
		{"a b 1\nb a Inf", 2, "not a number"},
		{"a b 1,5\nb a 2,5", 1, "not a number"},
		{"a a 1", 1, "no links"},
		{"a,dst\na,c", 1, "lacks a column"},
		{"from,to\n", 1, "no links"},
		{"from,to,weight\na,b,-2", 2, "not above 0"},
		{"from,to,weight\na,b,NaN", 2, "not a number"},
		{"from;to;capacity\na;b;10.000", 2, "decimals or thousands"},
		{"left,right,length\na,b,1", 1, "if this is a header"},
		{"from,to\na," + long, 2, "limit"},
	} {
		_, err := Parse("m", c.text)
		if err == nil || !strings.HasPrefix(err.Error(), fmt.Sprintf("m:%d: ", c.line)) || !strings.Contains(err.Error(), c.words) {
			t.Errorf("%.120q: got %v, want %q on line %d", c.text, err, c.words, c.line)
		}
	}
}

func TestWarningsAreBounded(t *testing.T) {
	m := mustParse(t, "m", "a,b\n"+strings.Repeat("a,a\n", MaxWarnings+5))
	if rest := m.Warnings[MaxWarnings:]; !slices.Equal(rest, []string{"m: and 5 more warnings"}) {
		t.Errorf("got %q", rest)
	}
}

func TestComponents(t *testing.T) {
	m := mustParse(t, "m", "a b 1\nc c 1\nd e 1\nf d 1")
	if got := fmt.Sprint(m.Components()); got != "[[3 4 5] [0 1] [2]]" {
		t.Errorf("got %s", got)
	}
}

func TestFind(t *testing.T) {
	for _, m := range []*Map{mustParse(t, "m", "a,b"), {Names: []string{"a", "b"}}} {
		if n, ok := m.Find("b"); n != 1 || !ok {
			t.Errorf("b is %d, %t", n, ok)
		}
		if _, ok := m.Find("B"); ok {
			t.Error("found B")
		}
	}
}

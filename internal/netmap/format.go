package netmap

import (
	"path/filepath"
	"regexp"
	"strings"

	"github.com/waymark-net/waymark/internal/csvfile"
)

// sampleLines is how many lines are looked at to tell weights from a table.
const sampleLines = 100

// A parser adds the nodes and edges of one format to a draft.
type parser func(d *draft, text string) error

var (
	xmlStart    = regexp.MustCompile(`^\s*<[?!\pL]`)
	otherStart  = regexp.MustCompile(`^\s*(\{|\[\s*[\[{"]|(strict\s+)?(di)?graph\s[^\n\[]*\{)`) // JSON or DOT
	weightsLine = regexp.MustCompile(`^(\S*[^\s,;]\s+\S*[^\s,;])\s+[-+]?[\d.][\d.,eE+-]*$`)
)

func parserFor(name, text string) parser {
	extension := strings.ToLower(filepath.Ext(name))
	switch {
	case xmlStart.MatchString(text):
		return parseGraphML
	case startsAsGML(text):
		return parseGML
	case otherStart.MatchString(text):
		return refuseFormat
	case csvfile.Recognize(text, linkColumns):
		return parseCSV
	}
	switch s := sampleOf(text); {
	case 2*s.weights > s.lines && (s.separated < s.weights || extension == ".intra" || extension == ".weights"):
		return parseWeights
	case extension == ".gml" && 2*s.separated < s.lines:
		return parseGML
	case s.separated == 0 && extension != ".csv":
		return parseWeights
	}
	return parseCSV
}

func refuseFormat(d *draft, _ string) error {
	return d.errorf(1, "this format is not one that can be read; save the map as GraphML, GML or CSV")
}

// A sample counts the lines that could be weights, and those that could be rows. Some are both, such as
// "Router 1,Router 2".
type sample struct{ lines, weights, separated int }

func sampleOf(text string) (s sample) {
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(withoutComment(line[:min(len(line), 4*MaxName)]))
		if line == "" {
			continue
		}
		if names := weightsLine.FindStringSubmatch(line); names != nil {
			s.weights++
			line = names[1]
		}
		// Rocketfuel writes "Paris, France" as "Paris,+France".
		if strings.ContainsAny(strings.ReplaceAll(line, ",+", ""), ",;\t") {
			s.separated++
		}
		if s.lines++; s.lines == sampleLines {
			break
		}
	}
	return s
}

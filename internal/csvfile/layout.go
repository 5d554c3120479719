package csvfile

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// separators are in order of preference: cells are likeliest to have commas in them, and least likely tabs.
const separators = "\t;,"

// sepLine is how a file names its separator to Excel.
var sepLine = regexp.MustCompile(`^(?i)"?sep=([\t;,|: ])"?[\t;, ]*$`)

// A layout is where the table starts, and how it is written.
type layout struct {
	start     int
	separator rune
	hasHeader bool
}

type line struct {
	number int
	text   string
}

// A head is the first lines of a file, from which its layout is told.
type head struct {
	separators      string
	lines, comments []line
}

func headOf(text string) head {
	h := head{separators: separators}
	number := 0
	for s := range strings.Lines(text) {
		number++
		s = strings.TrimSuffix(s[:min(len(s), MaxRowBytes)], "\n")
		switch {
		case len(h.lines) == MaxPreamble:
			return h
		case strings.TrimSpace(s) == "":
		case isComment(s):
			if len(h.lines) == 0 && len(h.comments) < MaxPreamble {
				h.comments = append(h.comments, line{number, s})
			}
		case len(h.lines) == 0 && sepLine.MatchString(s):
			h.separators = sepLine.FindStringSubmatch(s)[1]
		default:
			h.lines = append(h.lines, line{number, s})
		}
	}
	return h
}

// Recognize reports whether text has a header with these columns, or names its separator.
func Recognize(text string, columns []Column) bool {
	h := headOf(text)
	_, found := findHeader(h.lines, h.separators, columns)
	return found || h.separators != separators
}

func (t *Table) findLayout(text string) (layout, error) {
	h := headOf(text)
	if l, found := findHeader(h.lines, h.separators, t.columns); found {
		t.noteRowsAbove(h.lines, l)
		return l, nil
	}
	separator := h.commonSeparator(required(t.columns))
	// NumPy, for one, writes the header as a comment.
	if l, found := findHeader(h.comments, string(separator), t.columns); found {
		return l, nil
	}
	return t.findFirstRow(h.lines, separator)
}

func findHeader(lines []line, separators string, columns []Column) (layout, bool) {
	for _, l := range lines {
		for _, separator := range separators {
			if isHeader(split(l.text, separator), columns) {
				return layout{start: l.number, separator: separator, hasHeader: true}, true
			}
		}
	}
	return layout{}, false
}

// noteRowsAbove warns of a title that could be data.
func (t *Table) noteRowsAbove(lines []line, header layout) {
	for _, l := range lines {
		if l.number < header.start && filled(split(l.text, header.separator)) >= max(2, required(t.columns)) {
			t.warnf(l.number, "all above the header on line %d is taken for a title; move any rows below it", header.start)
			return
		}
	}
}

// commonSeparator returns the one that gives the most lines enough cells.
func (h head) commonSeparator(enough int) rune {
	best, _ := utf8.DecodeLastRuneInString(h.separators)
	most := 0
	for _, separator := range h.separators {
		n := 0
		for _, l := range h.lines {
			if filled(split(l.text, separator)) >= enough {
				n++
			}
		}
		if n > most {
			best, most = separator, n
		}
	}
	return best
}

// findFirstRow passes over the titles of a table that has no header.
func (t *Table) findFirstRow(lines []line, separator rune) (layout, error) {
	for i, l := range lines {
		cells := split(l.text, separator)
		if filled(cells) < min(2, required(t.columns)) {
			continue
		}
		if slices.ContainsFunc(cells, t.isHeading) {
			return layout{}, t.errorf(l.number, "the header %.60q lacks a column; use headings such as %s", l.text, t.example())
		}
		if i > 0 {
			t.warnf(lines[0].number, "all above line %d is taken for a title; start it with # if it is one", l.number)
		}
		return layout{start: l.number, separator: separator}, nil
	}
	return layout{}, t.errorf(1, "the file has no table; write rows of %s, with commas, semicolons or tabs", t.example())
}

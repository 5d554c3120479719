package csvfile

import (
	"slices"
	"strings"
	"unicode"
)

// A shape is what the first row says of the others.
type shape struct {
	header      []string
	places      []int // of each column among the cells, or -1
	least, most int   // cells in a row
}

func (t *Table) shapeOfHeader(line int, cells []string) (*shape, error) {
	s := &shape{header: slices.Clone(cells), places: slices.Repeat([]int{-1}, len(t.columns)), most: width(cells)}
	var unknown []string
	for at, cell := range cells {
		switch i, _ := columnOf(cell, t.columns); {
		case i < 0:
			if heading(cell) != "" {
				unknown = append(unknown, cell)
			}
		case s.places[i] >= 0:
			return nil, t.errorf(line, "both %.40q and %.40q name the column %q; remove or rename one", cells[s.places[i]], cell, t.columns[i].Names[0])
		default:
			s.places[i] = at
		}
	}
	if len(unknown) > 0 && slices.Contains(s.places, -1) { // one may be a misspelling of what is missing
		t.warnf(line, "the columns %.120q are ignored; those that are read are %s", strings.Join(unknown, ","), t.example())
	}
	return s, nil
}

// shapeOfRow holds all rows to the width of the first, as nothing else would show a stray separator.
func (t *Table) shapeOfRow(cells []string) *shape {
	s := &shape{least: width(cells), most: min(len(cells), len(t.columns))}
	for i := range t.columns {
		s.places = append(s.places, i)
	}
	return s
}

func isHeader(cells []string, columns []Column) bool {
	found, certain := make([]bool, len(columns)), make([]bool, len(columns))
	vouched := false
	for _, cell := range cells {
		if i, sure := columnOf(cell, columns); i >= 0 {
			found[i], certain[i] = true, certain[i] || sure
			vouched = vouched || sure && columns[i].Optional
		}
	}
	for i, c := range columns {
		if has := certain[i] || found[i] && vouched; !has && !c.Optional {
			return false
		}
	}
	return slices.Contains(certain, true)
}

func (t *Table) isHeading(cell string) bool {
	_, sure := columnOf(cell, t.columns)
	return sure
}

// columnOf returns the column that a cell is a heading of, or -1.
func columnOf(cell string, columns []Column) (column int, sure bool) {
	h := heading(cell)
	for i, c := range columns {
		if sure = slices.Contains(c.Names, h); sure || slices.Contains(c.Doubtful, h) {
			return i, sure
		}
	}
	return -1, false
}

// heading reduces "Link_Cost (ms)" to "linkcost".
func heading(cell string) string {
	if at := strings.IndexAny(cell, "(["); at > 0 {
		cell = cell[:at]
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, cell)
}

func required(columns []Column) (n int) {
	for _, c := range columns {
		if !c.Optional {
			n++
		}
	}
	return n
}

// example returns a header with all the columns.
func (t *Table) example() string {
	names := make([]string, len(t.columns))
	for i, c := range t.columns {
		names[i] = c.Names[0]
	}
	return strings.Join(names, ",")
}

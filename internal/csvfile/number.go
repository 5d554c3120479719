package csvfile

import (
	"regexp"
	"strconv"
	"strings"
)

// A notation is a way to write decimals and to group thousands.
type notation struct {
	form  *regexp.Regexp
	plain *strings.Replacer
}

var pointNotation, commaNotation = newNotation(".", ","), newNotation(",", ".")

func newNotation(decimal, group string) notation {
	groups := group + " '’\u00a0\u202f"
	pairs := []string{decimal, "."}
	for _, r := range groups {
		pairs = append(pairs, string(r), "")
	}
	return notation{
		form:  regexp.MustCompile(`^[-+]?(\d*|[1-9]\d{0,2}([` + groups + `]\d{3})+)([` + decimal + `]\d*)?([eE][-+]?\d+)?$`),
		plain: strings.NewReplacer(pairs...),
	}
}

func (n notation) parse(cell string) (float64, bool) {
	if !n.form.MatchString(cell) {
		return 0, false
	}
	value, err := strconv.ParseFloat(n.plain.Replace(cell), 64)
	return value, err == nil
}

// A reading is what a cell means in each notation.
type reading struct {
	point, comma     float64
	isPoint, isComma bool
}

func readingOf(cell string) (r reading) {
	if n, err := strconv.ParseUint(cell, 10, 64); err == nil { // most cells, and far quicker
		return reading{float64(n), float64(n), true, true}
	}
	r.point, r.isPoint = pointNotation.parse(cell)
	r.comma, r.isComma = commaNotation.parse(cell)
	return r
}

// Numbers returns a finite number for each row, which is 0 where the column's cell is empty. What 1,234
// or 1.234 means is told from the rest of the column, and is an error if that does not settle it.
func (t *Table) Numbers(column int) ([]float64, error) {
	what := t.columns[column].Names[0]
	points, commas := t.notations(column)
	values := make([]float64, len(t.Rows))
	for i, row := range t.Rows {
		cell := row.Cells[column]
		if cell == "" {
			continue
		}
		switch r := readingOf(cell); {
		case !r.isPoint && !r.isComma:
			return nil, t.errorf(row.Line, "%s %.40q is not a number; write one such as 2.5, with no unit%s", what, cell, t.headerAdvice(i))
		case !r.isPoint:
			values[i] = r.comma
		case !r.isComma, r.point == r.comma, points && !commas:
			values[i] = r.point
		case commas && !points:
			values[i] = r.comma
		case !commas && t.separator == ',' && strings.Contains(cell, "."): // commas between cells go with decimal points
			values[i] = r.point
		default:
			return nil, t.errorf(row.Line, "%s %q may have decimals or thousands; write %s0 for decimals, or %.0f", what, cell, cell, max(r.point, r.comma))
		}
	}
	return values, nil
}

// notations reports which of the two a column shows beyond doubt.
func (t *Table) notations(column int) (points, commas bool) {
	for _, row := range t.Rows {
		if cell := row.Cells[column]; strings.ContainsAny(cell, ".,") {
			r := readingOf(cell)
			points = points || r.isPoint && !r.isComma
			commas = commas || r.isComma && !r.isPoint
		}
	}
	return points, commas
}

func (t *Table) headerAdvice(row int) string {
	if t.HasHeader || row > 0 {
		return ""
	}
	return ", or if this is a header, use headings such as " + t.example()
}

package csvfile

import (
	"encoding/csv"
	"strings"
)

func newReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.ReuseRecord = separator, -1, true
	r.TrimLeadingSpace = separator != '\t' // it would swallow empty cells
	return r
}

// split reads one line, and forgives its quotes because it may be a title.
func split(line string, separator rune) []string {
	if !strings.ContainsRune(line, separator) {
		return []string{line}
	}
	r := newReader(line, separator)
	r.LazyQuotes = true
	cells, _ := r.Read() // a line that cannot be read has no cells
	tidy(cells)
	return cells
}

// tidy trims the cells, and cuts a comment off the last. That takes a space on both sides of the #, to
// spare "Router #1".
func tidy(cells []string) {
	for i, cell := range cells {
		if i == len(cells)-1 {
			cell, _, _ = strings.Cut(cell, " # ")
		}
		cells[i] = strings.TrimSpace(cell)
	}
}

// width counts the cells up to the last that is not empty.
func width(cells []string) int {
	n := len(cells)
	for n > 0 && cells[n-1] == "" {
		n--
	}
	return n
}

func filled(cells []string) (n int) {
	for _, cell := range cells {
		if cell != "" {
			n++
		}
	}
	return n
}

func isComment(line string) bool {
	return strings.HasPrefix(strings.TrimSpace(line), "#")
}

// isFiller tells a blank row, or a comment that a spreadsheet has put in quotes.
func isFiller(cells []string) bool {
	n := width(cells)
	return n == 0 || n == 1 && isComment(cells[0])
}

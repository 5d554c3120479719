// Package plot draws line charts as SVG. A plotting library would bring fonts and image codecs into
// the forwarder's binary, for the sake of a few lines.
package plot

import (
	_ "embed"
	"html/template"
	"io"
	"math"
	"slices"
	"strconv"
)

// A Figure is panels side by side, over the same rising X.
type Figure struct {
	Title, Note, XLabel string
	X                   []float64
	Panels              []Panel
}

// A Panel has a value for each X. Its axis starts at zero.
type Panel struct {
	Unit string
	Y    []float64
}

// The size of a panel's plotting area, and how far panels are apart. The template knows these.
const (
	width  = 300
	height = 200
	pitch  = 380
)

//go:embed plot.svg.tmpl
var svg string

type point struct {
	X, Y, XValue, YValue float64
	Labeled              bool
}

// Short writes its value to three digits, with k or M for the thousands.
func (p point) Short() string {
	value, unit := p.YValue, ""
	for _, larger := range []string{"k", "M"} {
		if value >= 999.5 {
			value, unit = value/1000, larger
		}
	}
	return strconv.FormatFloat(value, 'g', 3, 64) + unit
}

// mostLabels is how many points of a panel have room for their values.
const mostLabels = 11

type drawnPanel struct {
	Left         int
	Unit         string
	Grid, Points []point
}

// Write writes f as SVG.
func (f *Figure) Write(w io.Writer) error {
	var panels []drawnPanel
	for i, p := range f.Panels {
		panels = append(panels, p.draw(f.X, i*pitch))
	}
	return template.Must(template.New("").Parse(svg)).Execute(w, struct {
		*Figure
		Width int
		Drawn []drawnPanel
	}{f, len(panels) * pitch, panels})
}

func (p Panel) draw(xs []float64, left int) drawnPanel {
	d := drawnPanel{Left: left, Unit: p.Unit}
	if len(xs) == 0 {
		return d
	}
	step := roundStep(slices.Max(p.Y) / 4)
	lines := math.Floor(slices.Max(p.Y)/step*1.05) + 1
	for i := 0.0; i <= lines; i++ {
		d.Grid = append(d.Grid, point{Y: math.Round(height * (1 - i/lines)), YValue: i * step})
	}
	const inset = 0.06 // of the width, before the first point and after the last
	every := (len(xs) + mostLabels - 1) / mostLabels
	for i, x := range xs {
		across := inset + (1-2*inset)*(x-xs[0])/max(xs[len(xs)-1]-xs[0], 1)
		d.Points = append(d.Points, point{math.Round(width * across), math.Round(height * (1 - p.Y[i]/(lines*step))), x, p.Y[i], i%every == 0})
	}
	return d
}

// roundStep returns the first of 1, 2, 5, 10 and so on, at any scale, that is at least least.
func roundStep(least float64) float64 {
	scale := math.Pow(10, math.Floor(math.Log10(max(least, 1e-6))))
	for _, step := range []float64{1, 2, 5} {
		if step*scale >= least {
			return step * scale
		}
	}
	return 10 * scale
}

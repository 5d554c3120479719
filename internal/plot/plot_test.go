package plot_test

import (
	"bytes"
	"encoding/xml"
	"strings"
	"testing"

	"github.com/waymark-net/waymark/internal/plot"
	"github.com/waymark-net/waymark/internal/testenv"
)

func TestPointsAreInPlaceAndTextStaysText(t *testing.T) {
	f := plot.Figure{Title: `<b>"R&D"</b>`, X: []float64{1, 2, 5}, Panels: []plot.Panel{{Unit: "Mpps", Y: []float64{0, 2, 4}}}}
	var svg bytes.Buffer
	var got struct {
		Title  string `xml:"title"`
		Points []struct {
			X float64 `xml:"cx,attr"`
			Y float64 `xml:"cy,attr"`
		} `xml:"g>circle"`
	}
	testenv.Must(t, f.Write(&svg), xml.Unmarshal(svg.Bytes(), &got))
	if p := got.Points; got.Title != f.Title || len(p) != 3 || p[2].X-p[1].X != 3*(p[1].X-p[0].X) || p[0].Y <= p[1].Y || p[0].Y-p[1].Y != p[1].Y-p[2].Y {
		t.Errorf("got %+v", got)
	}
}

func TestCrowdedPanelLabelsSomePointsBriefly(t *testing.T) {
	f := plot.Figure{Panels: make([]plot.Panel, 1)}
	for i := range 12 {
		f.X, f.Panels[0].Y = append(f.X, float64(i)), append(f.Panels[0].Y, 123_456*float64(i))
	}
	var svg strings.Builder
	testenv.Must(t, f.Write(&svg))
	for label, want := range map[string]bool{">247k<": true, ">370k<": false, ">1.23M<": true, ">10<": true, ">11<": false} {
		if strings.Contains(svg.String(), label) != want {
			t.Errorf("%s should be there: %v\n%s", label, want, &svg)
		}
	}
}

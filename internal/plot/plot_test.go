package plot_test

import (
	"bytes"
	"encoding/xml"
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

package savesim

import (
	"fmt"
	"math"
	"path/filepath"

	"github.com/waymark-net/waymark/internal/atomicfile"
	"github.com/waymark-net/waymark/internal/plot"
)

// Plot writes SVG files to a directory, and returns them. The name of the topology is for their captions.
func (r *Report) Plot(dir, topology string) (files []string, err error) {
	for _, p := range []struct {
		name   string
		figure *plot.Figure
	}{{"recovery.svg", r.recoveryPlot()}, {"expiry.svg", r.expiryPlot()}, {"cost.svg", r.costPlot()}, {"deployment.svg", r.sweepPlot()}} {
		if len(p.figure.X) == 0 {
			continue
		}
		path := filepath.Join(dir, p.name)
		p.figure.Note = fmt.Sprintf("%s, %d routers, seed %d", topology, r.Routers, r.Seed)
		if err := atomicfile.Write(path, 0o644, p.figure.Write); err != nil {
			return nil, err
		}
		files = append(files, path)
	}
	return files, nil
}

func (r *Report) recoveryPlot() *plot.Figure {
	f, flows := &plot.Figure{Title: "Valid packets after the failure", XLabel: "milliseconds"}, plot.Panel{Unit: "% of flows dropped by SAVE"}
	for _, l := range r.Failure.Recovery {
		f.X, flows.Y = append(f.X, float64(l.MS)), append(flows.Y, Percent(l.Flows, r.After.ValidSent))
	}
	f.Panels = []plot.Panel{flows}
	return f
}

func (r *Report) expiryPlot() *plot.Figure {
	f, stale := &plot.Figure{Title: "Stale state after the failure", XLabel: "seconds"}, plot.Panel{Unit: "stale entries in all tables"}
	for _, s := range r.Failure.Expiry {
		f.X, stale.Y = append(f.X, float64(s.MS)/1000), append(stale.Y, float64(s.Entries))
	}
	f.Panels = []plot.Panel{stale}
	return f
}

func (r *Report) costPlot() *plot.Figure {
	f := &plot.Figure{Title: "What SAVE costs", XLabel: "percentile", Panels: []plot.Panel{
		{Unit: "bytes/s of periodic updates on a link", Y: r.Periodic.Deciles[:]},
		{Unit: "entries in a router's table", Y: r.Entries.Deciles[:]},
		{Unit: "edges in a router's trees", Y: r.Edges.Deciles[:]},
	}}
	for i := range r.Periodic.Deciles {
		f.X = append(f.X, float64(10*i))
	}
	return f
}

func (r *Report) sweepPlot() *plot.Figure {
	f := &plot.Figure{Title: "Partial deployment", XLabel: "% of routers that filter", Panels: []plot.Panel{
		{Unit: "SAVE: % of attacks that arrive"}, {Unit: "SAVE: % of those that claim a SAVE router's source"},
		{Unit: "strict uRPF: % of attacks that arrive"}, {Unit: "strict uRPF: % of valid packets dropped"},
	}}
	for _, p := range r.Sweep {
		a := p.Attacks
		if a.ProtectedSent == 0 { // no router filters
			continue
		}
		f.X = append(f.X, math.Round(100*p.Deployment))
		for i, y := range []float64{
			Percent(a.Arrived, a.Sent), Percent(a.ProtectedArrived, a.ProtectedSent), Percent(a.URPFArrived, a.Sent), Percent(p.URPFValidDropped, p.ValidSent),
		} {
			f.Panels[i].Y = append(f.Panels[i].Y, y)
		}
	}
	return f
}

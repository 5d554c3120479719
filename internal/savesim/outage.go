package savesim

import (
	"cmp"
	"slices"
	"time"
)

// An outage is a time during which valid packets were dropped.
type outage struct{ from, to time.Duration }

// outages are those of one source, by the arc that its packets came by.
type outages map[arcID][]outage

// note records what a router does from now on. An outage lasts until the end, unless a later note cuts it short.
func (o outages) note(by arcID, drops bool, now, end time.Duration) {
	past := o[by]
	switch goesOn := len(past) > 0 && past[len(past)-1].to == end; {
	case drops && !goesOn:
		o[by] = append(past, outage{now, end})
	case !drops && goesOn:
		past[len(past)-1].to = now
	}
}

// along returns the times during which any of some arcs had an outage, in order and apart.
func (o outages) along(arcs []arcID) (merged []outage) {
	var all []outage
	for _, a := range arcs {
		all = append(all, o[a]...)
	}
	slices.SortFunc(all, func(a, b outage) int { return cmp.Compare(a.from, b.from) })
	for _, next := range all {
		if n := len(merged); n > 0 && next.from <= merged[n-1].to {
			merged[n-1].to = max(merged[n-1].to, next.to)
		} else if next.from < next.to {
			merged = append(merged, next)
		}
	}
	return merged
}

// failure counts the losses of a packet each tick between each pair of routers. Those packets take no time, so they outrun the
// updates that real ones would follow.
func (w *watch) failure() Failure {
	f := Failure{ExactMS: w.staleUntil.Milliseconds(), UpdateBytes: w.triggered, JudgedMS: w.end.Milliseconds(), Expiry: w.expiry}
	var all []outage
	for destination := range w.routers() {
		w.flowsTo(destination, func(source node, arcs []arcID) {
			if own := w.outages[source]; len(own) > 0 {
				lost := own.along(arcs)
				all, f.FlowsHit = append(all, lost...), f.FlowsHit+oneIf(len(lost) > 0)
			}
		})
	}
	for _, o := range all {
		f.ValidLost, f.SettlingMS = f.ValidLost+int64((o.to-o.from)/Tick), max(f.SettlingMS, o.to.Milliseconds())
	}
	f.ValidSent, f.ExactMS = w.flows*f.SettlingMS/Tick.Milliseconds(), max(f.ExactMS, f.SettlingMS)
	step := (f.SettlingMS/Tick.Milliseconds()/samples + 1) * Tick.Milliseconds()
	for ms := int64(0); ms < f.SettlingMS+step; ms += step {
		at, flows := time.Duration(ms)*time.Millisecond, int64(0)
		for _, o := range all {
			flows += oneIf(o.from <= at && at < o.to)
		}
		f.Recovery = append(f.Recovery, Loss{ms, flows})
	}
	return f
}

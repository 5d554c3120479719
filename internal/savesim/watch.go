package savesim

import (
	"context"
	"time"

	"github.com/waymark-net/waymark/internal/incoming"
	"github.com/waymark-net/waymark/internal/save"
)

// samples is how many steps the course of a failure is told in.
const samples = 15

// A watch follows the tables from a failure until stale state has expired. Its times are since the failure.
type watch struct {
	*truth
	network       *network
	failedAt, end time.Duration

	outages []outages // by source
	// stale is how many entries of each router let in a source that no longer comes that way.
	stale []int
	// staleUntil is when the last of them went, or the end.
	staleUntil time.Duration
	expiry     []Stale

	// triggered is the bytes sent until the network first fell quiet.
	triggered int64
	isQuiet   bool
	periodic  []float64 // bytes in a second, for each arc that is up
}

// newWatch is for a network that has just been rerouted.
func newWatch(n *network, t *truth, interval time.Duration) *watch {
	// Updates that were on their way start their lifetime late, and routers look for what has expired only now and then.
	slack := max(interval/4, t.transit())
	w := &watch{truth: t, network: n, failedAt: n.due, outages: make([]outages, len(t.names)), stale: make([]int, len(t.names))}
	w.end = (save.Lifetime(interval) + slack + samples*Tick - 1).Truncate(samples * Tick)
	for at := range t.routers() {
		w.outages[at] = outages{}
	}
	for at := range t.routers() {
		if t.deployed[at] {
			w.inspect(at, 0)
		}
	}
	return w
}

// run measures one interval of periodic updates, and has the links lose all those of the last two. They would only repeat what has
// been said, at much of a run's cost. Valid entries outlast that, and so would a stale one that had wrongly been refreshed.
func (w *watch) run(ctx context.Context, interval time.Duration) error {
	n, hush := w.network, w.end-2*interval
	w.runUntil(ctx, hush-interval)
	earlier := n.bytesByArc()
	w.runUntil(ctx, hush)
	for a, bytes := range n.bytesByArc() {
		if w.arcs[a].up {
			w.periodic = append(w.periodic, float64(bytes-earlier[a])/interval.Seconds())
		}
	}
	n.isHushed = interval/4 >= w.transit() // or else a late refresh could make a valid entry expire
	if w.runUntil(ctx, w.end); sum(w.stale) > 0 {
		w.staleUntil = w.end
	}
	w.sampleUntil(w.end + 1)
	return ctx.Err()
}

// sampleUntil takes the samples that are due before a time.
func (w *watch) sampleUntil(until time.Duration) {
	for period := w.end / samples; time.Duration(len(w.expiry))*period < until; {
		w.expiry = append(w.expiry, Stale{(time.Duration(len(w.expiry)) * period).Milliseconds(), sum(w.stale)})
	}
}

func (w *watch) runUntil(ctx context.Context, until time.Duration) {
	for n := w.network; n.due-w.failedAt < until && ctx.Err() == nil; {
		before := n.bytes()
		n.step()
		w.sampleUntil(n.now - w.failedAt)
		for _, at := range n.changed {
			w.inspect(at, n.now-w.failedAt)
		}
		if !w.isQuiet {
			w.triggered, w.isQuiet = w.triggered+n.bytes()-before, !n.busy
		}
	}
}

// inspect compares a router's table with the truth.
func (w *watch) inspect(at node, now time.Duration) {
	table, stale := w.network.compile(at), 0
	for _, out := range w.ports[at] {
		by := out.reverse()
		for source := range w.routers() {
			switch verdict := verdictOn(table, source, w.entry(by)); {
			case w.uses[source].has(by):
				w.outages[source].note(by, w.drops(verdict), now, w.end)
			case verdict == incoming.Valid:
				stale++
			}
		}
	}
	if stale == 0 && w.stale[at] > 0 {
		w.staleUntil = now
	}
	w.stale[at] = stale
}

func sum[T int | int64 | float64](values []T) (total T) {
	for _, v := range values {
		total += v
	}
	return total
}

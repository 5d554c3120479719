package dataplane

import (
	"fmt"
	"time"

	"github.com/waymark-net/waymark/internal/thread"
)

// An idle worker polls on for a while, as more packets are likely, and then takes ever longer naps.
const (
	idlePolls   = 512
	shortestNap = 10 * time.Microsecond
	longestNap  = 200 * time.Microsecond
)

// run is the life of a worker's thread. It sends the outcome of its start on started.
func (w *worker) run(started chan<- error) {
	var core *int
	if len(w.config.Cores) > 0 {
		core = &w.config.Cores[w.id]
	}
	poller, err := thread.Poll(core)
	if err != nil {
		started <- fmt.Errorf("worker %d %w", w.id, err)
		return
	}
	defer poller.Stop()
	release, err := w.pool.BindThread()
	if started <- err; err != nil {
		return
	}
	defer release()
	for idle, rest := 0, shortestNap; !w.stopping.Load(); poller.Renew() {
		switch {
		case w.poll():
			idle, rest = 0, shortestNap
		case idle < idlePolls:
			if idle++; idle == 1 && w.awaitsKeys() {
				w.slowPath.Wake()
			}
		case !w.config.Spin:
			thread.Nap(rest)
			rest = min(2*rest, longestNap)
		}
	}
}

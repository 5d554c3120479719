package dataplane

import (
	"fmt"
	"runtime"
	"time"
)

// An idle worker polls on for a while, as more packets are likely, and then takes ever longer naps.
const (
	idlePolls   = 512
	shortestNap = 10 * time.Microsecond
	longestNap  = 200 * time.Microsecond
)

// run is the life of a worker's thread. It sends the outcome of its start on started.
func (w *worker) run(started chan<- error) {
	// The thread is never unlocked, so it ends with the goroutine, and takes its affinity along.
	runtime.LockOSThread()
	release, err := w.bindThread()
	started <- err
	if err != nil {
		return
	}
	defer release()
	for idle, rest := 0, shortestNap; !w.stopping.Load(); {
		switch {
		case w.poll():
			idle, rest = 0, shortestNap
		case idle < idlePolls:
			if idle++; idle == 1 && w.awaitsKeys() {
				w.slowPath.Wake()
			}
		case !w.config.Spin:
			nap(rest)
			rest = min(2*rest, longestNap)
		}
	}
}

func (w *worker) bindThread() (release func(), err error) {
	if cores := w.config.Cores; len(cores) > 0 {
		if err := pin(cores[w.id]); err != nil {
			return nil, fmt.Errorf("cannot pin worker %d to core %d: %w", w.id, cores[w.id], err)
		}
	}
	return w.pool.BindThread()
}

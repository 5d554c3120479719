package thread

import (
	"fmt"
	"math"
	"runtime"
	"sync"
)

// processors divides GOMAXPROCS, which is one number for the whole process.
var processors struct {
	sync.Mutex
	pollers int
}

// resize adds pollers, and keeps what is left for other goroutines between two and most. Setting
// GOMAXPROCS also stops the runtime from lowering it when it sees that threads have lost cores.
func resize(pollers, most int) {
	processors.Lock()
	defer processors.Unlock()
	others := max(2, min(runtime.GOMAXPROCS(0)-processors.pollers, most))
	processors.pollers += pollers
	runtime.GOMAXPROCS(others + processors.pollers)
}

// A Poller is a goroutine that has a thread and one of Go's processors to itself.
//
// Go takes the processor from a goroutine whose time slice is 10 ms old. If the goroutine is locked
// to its thread, that thread then sleeps until another has been woken to hand the processor back,
// which takes from tens of microseconds to milliseconds. No API turns this off. But the runtime tells
// the age of a slice by whether a counter of the processor has moved, so moving it renews the slice.
//
// That is sound because only a processor's owner writes the counter, which serves for fairness alone.
// Nobody starves, as each Poller adds a processor, and the collector can still stop it. It depends on
// the layout of the runtime's structures, so it is built only for versions of Go that it was tested
// with, and is checked against the running program besides. Elsewhere, pollers are preempted.
type Poller struct {
	renewable bool
	unpin     func()
}

// Poll makes the calling goroutine a Poller, pinned to a core if that is not nil. The goroutine stays
// locked to its thread, so it should end after [Poller.Stop] or an error.
func Poll(core *int) (p Poller, err error) {
	runtime.LockOSThread()
	p = Poller{renewable: layoutIsKnown(), unpin: func() {}}
	if core != nil {
		if p.unpin, err = pin(*core); err != nil {
			return p, fmt.Errorf("cannot be pinned to core %d: %w", *core, err)
		}
	}
	resize(+1, math.MaxInt)
	return p, nil
}

// Renew starts a new time slice. It takes a few nanoseconds.
func (p Poller) Renew() {
	if p.renewable {
		tick()
	}
}

// Stop gives the core and the processor back.
func (p Poller) Stop() {
	p.unpin()
	resize(-1, math.MaxInt)
}

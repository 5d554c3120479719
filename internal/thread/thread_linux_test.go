package thread

import (
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/waymark-net/waymark/internal/testenv"
)

// poll runs f on a Poller, and waits for it.
func poll(t *testing.T, core *int, f func(Poller)) {
	failed := make(chan error)
	go func() {
		p, err := Poll(core)
		if err == nil {
			f(p)
			p.Stop()
		}
		failed <- err
	}()
	testenv.Must(t, <-failed)
}

func TestNewThreadsStayOffAVacatedCore(t *testing.T) {
	all := Usable()
	if len(all) < 2 {
		t.Skip("needs a CPU with two cores")
	}
	undo, err := Vacate(all[:1])
	testenv.Must(t, err)
	poll(t, &all[0], func(Poller) {
		if got := Usable(); !slices.Equal(got, all[:1]) {
			t.Errorf("the poller may run on %v", got)
		}
		// Each of these holds on to a thread until all have one, so the runtime must make more.
		const threads = 40
		var locked, ended sync.WaitGroup
		locked.Add(threads)
		for range threads {
			ended.Go(func() {
				runtime.LockOSThread()
				if got := Usable(); !slices.Equal(got, all[1:]) {
					t.Errorf("another thread may run on %v", got)
				}
				locked.Done()
				locked.Wait()
			})
		}
		ended.Wait()
	})
	if undo(); !slices.Equal(Usable(), all) {
		t.Errorf("got back cores %v of %v", Usable(), all)
	}
}

func TestEachPollerBringsItsOwnProcessor(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	poll(t, nil, func(Poller) {
		poll(t, nil, func(Poller) {
			if n := runtime.GOMAXPROCS(0); n != 4 {
				t.Errorf("GOMAXPROCS is %d, want one for each poller and two more", n)
			}
		})
	})
	if n := runtime.GOMAXPROCS(0); n != 2 {
		t.Errorf("GOMAXPROCS is %d afterward", n)
	}
}

// sleepsWhile spins for many time slices, and returns how often the thread went to sleep meanwhile.
func sleepsWhile(each func()) int64 {
	var before, after unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_THREAD, &before)
	for start := time.Now(); time.Since(start) < 200*time.Millisecond; {
		each()
	}
	_ = unix.Getrusage(unix.RUSAGE_THREAD, &after)
	return int64(after.Nvcsw - before.Nvcsw) //nolint:unconvert // It is 32 bits wide on some machines.
}

func TestRenewedSliceIsNeverPreemptedButStopsForTheCollector(t *testing.T) {
	if !layoutIsKnown() {
		if runtime.GOARCH == "amd64" {
			testenv.Missing(t, "a version of Go whose runtime this package knows")
		}
		t.Skip("needs an amd64 CPU")
	}
	// A busy machine can keep the thread from renewing in time, so it has more than one try.
	sleeps := func(renew bool) (n int64) {
		poll(t, nil, func(p Poller) {
			p.renewable = renew
			n = sleepsWhile(p.Renew)
		})
		return n
	}
	testenv.Await(t, "a poller that does not renew is preempted", func() bool { return sleeps(false) >= 5 })
	testenv.Await(t, "one that does is not", func() bool { return sleeps(true) == 0 })

	poll(t, nil, func(p Poller) {
		collected := make(chan struct{})
		go func() {
			runtime.GC()
			close(collected)
		}()
		for {
			select {
			case <-collected:
				return
			default:
				p.Renew()
			}
		}
	})
}

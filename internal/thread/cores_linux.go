package thread

import (
	"errors"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// Usable returns the cores that the calling thread may run on.
func Usable() (cores []int) {
	var set unix.CPUSet
	if unix.SchedGetaffinity(0, &set) == nil {
		for core := 0; len(cores) < set.Count(); core++ {
			if set.IsSet(core) {
				cores = append(cores, core)
			}
		}
	}
	return cores
}

func pin(core int) (unpin func(), err error) {
	var before, set unix.CPUSet
	if core >= 0 {
		set.Set(core)
	}
	if err = unix.SchedGetaffinity(0, &before); err == nil {
		err = unix.SchedSetaffinity(0, &set)
	}
	if errors.Is(err, unix.EINVAL) {
		err = errors.New("there is no such core, or this process may not use it")
	}
	return func() { _ = unix.SchedSetaffinity(0, &before) }, err // the thread is about to end anyway
}

// Vacate moves the threads of the process off some cores, unless they have nowhere else to go. New
// threads stay off them too, because the runtime never starts one from a locked thread.
//
// It lowers GOMAXPROCS to suit, for good. The collector fills every processor, and with more of those
// than cores, a poller that it has stopped would wait longer to be started again.
func Vacate(cores []int) (undo func(), err error) {
	before := map[unix.CPUSet]unix.CPUSet{}
	err = move(func(set unix.CPUSet) unix.CPUSet {
		rest := set
		for _, core := range cores {
			rest.Clear(core)
		}
		if rest == set || rest.Count() == 0 {
			return set
		}
		before[rest] = set
		return rest
	})
	if len(before) > 0 {
		resize(0, len(Usable()))
	}
	return func() {
		_ = move(func(set unix.CPUSet) unix.CPUSet { // at worst, threads keep fewer cores
			if former, moved := before[set]; moved {
				return former
			}
			return set
		})
	}, err
}

// move changes the cores of every thread. One that has yet to move may start another meanwhile, so
// it goes round again until nothing changes.
func move(to func(unix.CPUSet) unix.CPUSet) error {
	const laps = 8
	for lap, moved := 0, true; moved && lap < laps; lap++ {
		tasks, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return err
		}
		moved = false
		for _, task := range tasks {
			var set unix.CPUSet
			id, err := strconv.Atoi(task.Name())
			if err == nil {
				err = unix.SchedGetaffinity(id, &set)
			}
			if next := to(set); err == nil && next != set {
				moved, err = true, unix.SchedSetaffinity(id, &next)
			}
			if err != nil && !errors.Is(err, unix.ESRCH) {
				return err
			}
		}
	}
	return nil
}

// Nap sleeps in the kernel, because Go's timers round short sleeps up to a millisecond.
func Nap(d time.Duration) {
	spec := unix.NsecToTimespec(int64(d))
	_ = unix.Nanosleep(&spec, nil) // a signal only cuts the nap short
}

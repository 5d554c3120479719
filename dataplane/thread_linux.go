package dataplane

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

func pin(core int) error {
	var set unix.CPUSet
	if core >= 0 {
		set.Set(core)
	}
	err := unix.SchedSetaffinity(0, &set)
	if errors.Is(err, unix.EINVAL) {
		return errors.New("there is no such core, or this process may not use it")
	}
	return err
}

// nap sleeps in the kernel, because Go's timers round short sleeps up to a millisecond.
func nap(d time.Duration) {
	spec := unix.NsecToTimespec(int64(d))
	_ = unix.Nanosleep(&spec, nil) // a signal only cuts the nap short
}

//go:build !linux

package thread

import (
	"errors"
	"time"
)

// Usable returns nothing, as only Linux can pin threads.
func Usable() []int { return nil }

func pin(int) (unpin func(), err error) { return nil, errors.New("only Linux can pin threads") }

// Vacate does nothing.
func Vacate([]int) (undo func(), err error) { return func() {}, nil }

// Nap sleeps.
func Nap(d time.Duration) { time.Sleep(d) }

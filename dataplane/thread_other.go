//go:build !linux

package dataplane

import (
	"errors"
	"time"
)

func pin(int) error { return errors.New("only Linux can pin threads") }

func nap(d time.Duration) { time.Sleep(d) }

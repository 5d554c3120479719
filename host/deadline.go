package host

import (
	"sync"
	"time"
)

// A deadline can be moved while calls wait for it. The zero value is none.
type deadline struct {
	mu      sync.Mutex
	signal  chan struct{}
	expired bool
	timer   *time.Timer
	moves   uint64
}

// passed returns a channel that is closed once the deadline has passed.
func (d *deadline) passed() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.signal == nil {
		d.signal = make(chan struct{})
	}
	return d.signal
}

func (d *deadline) set(t time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.moves++; d.timer != nil {
		d.timer.Stop()
	}
	if d.signal == nil || d.expired {
		d.signal, d.expired = make(chan struct{}), false
	}
	switch move := d.moves; {
	case t.IsZero():
	case !t.After(time.Now()):
		d.expire()
	default:
		d.timer = time.AfterFunc(time.Until(t), func() {
			d.mu.Lock()
			defer d.mu.Unlock()
			if d.moves == move {
				d.expire()
			}
		})
	}
}

func (d *deadline) expire() {
	close(d.signal)
	d.expired = true
}

package mailbox

import (
	"sync"
	"time"
)

// A deadline can be moved while calls wait for it. The zero value is none.
type deadline struct {
	mu      sync.Mutex
	at      time.Time
	signal  chan struct{}
	expired bool
	timer   *time.Timer
}

// passed returns a channel that is closed once the deadline has passed. It reads the clock, for the timer may be late.
func (d *deadline) passed() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.signal == nil {
		d.signal = make(chan struct{})
	}
	if !d.expired && !d.at.IsZero() && !time.Now().Before(d.at) {
		close(d.signal)
		d.expired = true
	}
	return d.signal
}

func (d *deadline) set(t time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.timer != nil {
		d.timer.Stop()
	}
	if d.expired {
		d.signal, d.expired = nil, false
	}
	if d.at = t; !t.IsZero() {
		now := time.Now()
		d.at = now.Add(t.Sub(now)) // on the timer's own clock, which nobody can set
		d.timer = time.AfterFunc(d.at.Sub(now), func() { d.passed() })
	}
}

// Package state is the one writer of a running forwarder's tables. It makes batches of changes
// whole, and retires and rotates keys on time.
package state

import (
	"fmt"
	"log/slog"
	"sync"
	"time"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/internal/entry"
	"github.com/waymark-net/waymark/dataplane"
)

// A Target is what puts tables in force: a [dataplane.Forwarder].
type Target interface {
	Tables() *dataplane.Tables
	Install(*dataplane.Tables) error
}

// Options configure a State.
type Options struct {
	Master, SNAPP KeyPolicy
	// Record is given each state before it is put in force. If it fails, so does the change.
	Record func(*dataplane.Tables) error
	Log    *slog.Logger
}

// A State is safe for concurrent use.
type State struct {
	target  Target
	options Options
	udpPort uint16
	stop    chan struct{}
	changed chan struct{}

	writing sync.Mutex // held for a whole change, which may take long to derive its keys
	mu      sync.Mutex
	keys    keyring
}

// New takes charge of a target.
func New(target Target, o Options) *State {
	t := target.Tables()
	s := &State{
		target: target, options: o, udpPort: t.Config().UDPPort, keys: newKeyring(t, o),
		stop: make(chan struct{}), changed: make(chan struct{}, 1),
	}
	go s.keepTime()
	return s
}

// Close stops the timers.
func (s *State) Close() { close(s.stop) }

// A ChangeError is the fault of one change in a batch.
type ChangeError struct {
	Index int
	Err   error
}

func (e *ChangeError) Error() string { return e.Err.Error() }
func (e *ChangeError) Unwrap() error { return e.Err }

// Apply makes all of changes or none, and returns the tables that result.
func (s *State) Apply(changes []*apiv1.Change, dryRun bool) (*dataplane.Tables, error) {
	return s.update(dryRun, func(d *dataplane.Draft, keys *keyring) error {
		editor := entry.Editor{Draft: d, UDPPort: s.udpPort}
		for i, change := range changes {
			var subject string
			var err error
			if key := change.GetPutKey(); key != nil {
				subject, err = "key", keys.put(d, key)
			} else {
				subject, err = editor.Apply(change)
			}
			if err != nil {
				return &ChangeError{i, fmt.Errorf("%s: %w", subject, err)}
			}
		}
		return nil
	})
}

// Rotate replaces a key with a random one.
func (s *State) Rotate(r *apiv1.RotateKeyRequest) error {
	_, err := s.update(false, func(d *dataplane.Draft, keys *keyring) error { return keys.rotate(d, r) })
	return err
}

// Keys describes the keys that are valid now.
func (s *State) Keys() []*apiv1.KeyInfo { return s.keyring().describe() }

func (s *State) keyring() *keyring {
	s.mu.Lock()
	defer s.mu.Unlock()
	return new(s.keys)
}

func (s *State) update(dryRun bool, edit func(*dataplane.Draft, *keyring) error) (*dataplane.Tables, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	d, before := s.target.Tables().Edit(), s.keyring()
	keys := *before
	if err := edit(d, &keys); err != nil {
		return nil, err
	}
	t := d.Tables()
	if dryRun {
		return t, nil
	}
	if err := s.options.Record(t); err != nil {
		return nil, &InstallError{err}
	}
	if err := s.target.Install(t); err != nil {
		return nil, &InstallError{err}
	}
	s.mu.Lock()
	s.keys = keys
	s.mu.Unlock()
	keys.logChanges(s.options.Log, before)
	select {
	case s.changed <- struct{}{}:
	default:
	}
	return t, nil
}

// An InstallError means that a change was sound, but could not be put in force.
type InstallError struct{ error }

// keepTime retires and rotates keys as their times come.
func (s *State) keepTime() {
	const retry = time.Second
	for earliest := time.Now(); ; {
		var due <-chan time.Time
		if at := s.keyring().nextEvent(); !at.IsZero() {
			due = time.After(max(time.Until(at), time.Until(earliest)))
		}
		select {
		case <-s.stop:
			return
		case <-s.changed:
		case <-due:
			if _, err := s.update(false, func(d *dataplane.Draft, keys *keyring) error { return keys.age(d) }); err != nil {
				s.options.Log.Error("cannot retire or rotate a key", "error", err)
				earliest = time.Now().Add(retry)
			}
		}
	}
}

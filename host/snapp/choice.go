package snapp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/waymark-net/waymark/wire"
)

// This file finds the paths to a peer, and chooses among them (§5.4 of the paper).

const (
	// scoutInterval is how often a peer that has too few paths is sent SETUP packets under new labels.
	scoutInterval = 10 * time.Second
	// scoutsPerPath is how many go for each path that it should have. Of two equal routes, eight miss one once in 256 times.
	scoutsPerPath = 4
)

// update makes a change under the lock, and then chooses a path, wakes those who wait, and reports.
func (p *peer) update(change func()) {
	p.reporting.Lock()
	defer p.reporting.Unlock()
	p.mu.Lock()
	change()
	p.choose()
	close(p.updated)
	changes := p.changes
	p.updated, p.changes = make(chan struct{}), nil
	p.mu.Unlock()
	for _, c := range changes {
		p.conn.report(c)
	}
}

// choose takes the preferred path if that works, or else stays where it is, or else takes the quickest.
func (p *peer) choose() {
	before := p.active.Load()
	rank := func(r *path) int { return slices.Index([]bool{r.id == p.preferred, r == before, true}, true) }
	working := slices.DeleteFunc(slices.Clone(p.paths), func(r *path) bool { return !r.up.Load() })
	if len(working) == 0 {
		return
	}
	next := slices.MinFunc(working, func(a, b *path) int { return cmp.Or(rank(a)-rank(b), cmp.Compare(a.rtt, b.rtt)) })
	if next != before {
		before.cachedUntil.Store(0)
		p.active.Store(next)
		next.probeNow() // which puts it in the routers' caches, and tells the peer to reply along it
		p.note(Chosen, next)
	}
}

// twin returns another path with the same segments, which means the same next hops. Anonymous paths never have one.
func (p *peer) twin(of *path, pin *Pin) *path {
	for _, r := range p.paths {
		if other := r.current().pin; r != of && other != nil && slices.Equal(other.segments, pin.segments) {
			return r
		}
	}
	return nil
}

// mergeTwin forgets one of two paths that have become the same. It keeps r, which works, unless the other does too and is in use.
func (p *peer) mergeTwin(r *path) {
	spare := p.twin(r, r.current().pin)
	if spare == nil {
		return
	}
	if spare == p.active.Load() && spare.up.Load() {
		r, spare = spare, r
	}
	if p.preferred == spare.id {
		p.preferred = r.id
	}
	spare.stop()
	spare.up.Store(false)
	p.paths = slices.DeleteFunc(p.paths, func(other *path) bool { return other == spare })
	p.note(Merged, spare)
}

// scout sends SETUP packets under new labels, if the peer has too few paths, and keeps those that take new routes.
func (p *peer) scout(ctx context.Context) {
	select {
	case p.scouting <- struct{}{}:
		defer func() { <-p.scouting }()
	case <-ctx.Done():
		return
	}
	want := p.conn.config.Paths
	p.mu.Lock()
	scouts, patience := want-len(p.paths), max(4*p.active.Load().rtt, leastPatience)
	p.mu.Unlock()
	if scouts == 0 || !p.active.Load().up.Load() {
		return
	}
	if p.flow.variant != wire.SNAPPAnonymous {
		scouts = scoutsPerPath * want
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var away sync.WaitGroup
	for range scouts {
		away.Go(func() {
			t := trial{way: way{label: newLabel()}, isSetup: true}
			p.try(ctx, &t)
			p.update(func() {
				if t.err == nil && len(p.paths) < want && p.twin(nil, t.pin) == nil {
					p.adopt(p.startPath(&way{label: t.label}), &t)
				}
			})
		})
	}
	away.Wait()
}

// settle waits until a condition holds, or stop is closed. It returns with the lock held.
func (p *peer) settle(stop <-chan struct{}, holds func() bool) {
	p.mu.Lock()
	for stopped := false; !stopped && !holds(); p.mu.Lock() {
		updated := p.updated
		p.mu.Unlock()
		select {
		case <-updated:
		case <-stop:
			stopped = true
		case <-p.ctx.Done():
			stopped = true
		}
	}
}

// anyTried reports whether the first path has been pinned, or has failed.
func (p *peer) anyTried() bool {
	r := p.active.Load()
	return r.current().pin != nil || r.isDown()
}

// await returns the path in use, once that is pinned.
func (p *peer) await(stop <-chan struct{}) (*path, error) {
	p.settle(stop, p.anyTried)
	defer p.mu.Unlock()
	if r := p.active.Load(); r.current().pin != nil {
		return r, nil
	}
	return nil, p.trouble()
}

// trouble needs the lock.
func (p *peer) trouble() error {
	switch err, c, now := p.active.Load().err, p.flow.credential.Certificate, time.Now(); {
	case p.conn.box.Context.Err() != nil:
		return net.ErrClosed
	case err != nil && !errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%w: %w", ErrNoPath, err)
	case c != nil && (now.Before(c.NotBefore) || now.After(c.NotAfter)):
		return fmt.Errorf("%w: the certificate is valid from %s to %s UTC, and so not now", ErrNoPath, c.NotBefore.UTC().Format(time.DateTime), c.NotAfter.UTC().Format(time.DateTime))
	}
	return fmt.Errorf("%w: %s probes get no answer; the peer runs no gateway or other program on SNAPP, or `waymark ctl counters` shows why a router drops them",
		ErrNoPath, p.flow.variant)
}

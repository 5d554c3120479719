// Package mailbox is the part of a [net.PacketConn] that is the same for every protocol: the datagrams that wait to
// be read, the deadlines, and closing.
package mailbox

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// MaxDatagram is the limit on a datagram.
	MaxDatagram = 65000
	// queueLen is how many datagrams can wait to be read. More are dropped.
	queueLen = 1024
)

// A Mailbox belongs to a connection whose addresses are of type A. It is safe for concurrent use.
type Mailbox[A net.Addr] struct {
	// Context ends with Close.
	Context context.Context
	// Received counts the datagrams that were queued, and Overflowed those that found the queue full.
	Received, Overflowed atomic.Uint64

	arrived                     chan datagram[A]
	readDeadline, writeDeadline deadline
	failed                      context.Context // ends when the link has
	fail                        context.CancelCauseFunc

	mu      sync.Mutex // so that no goroutine starts once Close waits
	cancel  context.CancelFunc
	running sync.WaitGroup
}

type datagram[A net.Addr] struct {
	from A
	data []byte
}

// New returns an empty mailbox.
func New[A net.Addr]() *Mailbox[A] {
	m := &Mailbox[A]{arrived: make(chan datagram[A], queueLen)}
	m.Context, m.cancel = context.WithCancel(context.Background())
	m.failed, m.fail = context.WithCancelCause(m.Context)
	return m
}

// Go runs a function that ends with the Context, unless that has ended.
func (m *Mailbox[A]) Go(run func()) (started bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if started = m.Context.Err() == nil; started {
		m.running.Go(run)
	}
	return started
}

// Close ends the Context, closes the link, and waits for all that Go has started.
func (m *Mailbox[A]) Close(closeLink func() error) error {
	m.mu.Lock()
	closed := m.Context.Err() != nil
	m.cancel()
	m.mu.Unlock()
	if closed {
		return m.Failure("close", nil, net.ErrClosed)
	}
	defer m.running.Wait()
	return closeLink()
}

// Fail says that nothing more will arrive.
func (m *Mailbox[A]) Fail(err error) { m.fail(err) }

// Failure returns an error in the form of package net.
func (*Mailbox[A]) Failure(op string, peer net.Addr, err error) error {
	return &net.OpError{Op: op, Net: (*new(A)).Network(), Addr: peer, Err: err}
}

// Put queues a copy of a datagram.
func (m *Mailbox[A]) Put(from A, data []byte) {
	select {
	case m.arrived <- datagram[A]{from, bytes.Clone(data)}:
		m.Received.Add(1)
	default:
		m.Overflowed.Add(1)
	}
}

// ReadFrom is that of [net.PacketConn].
func (m *Mailbox[A]) ReadFrom(b []byte) (int, net.Addr, error) {
	passed := m.readDeadline.passed()
	err := m.interruption(passed)
	if err == nil {
		select {
		case d := <-m.arrived:
			return copy(b, d.data), d.from, nil
		case <-passed:
		case <-m.failed.Done():
		}
		if err = m.interruption(passed); err == nil {
			select { // what came before the link failed is still to be read
			case d := <-m.arrived:
				return copy(b, d.data), d.from, nil
			default:
				err = context.Cause(m.failed)
			}
		}
	}
	return 0, nil, m.Failure("read", nil, err)
}

// WriteTo is that of [net.PacketConn]. If send waits, it must stop when its channel is closed or the Context ends.
func (m *Mailbox[A]) WriteTo(b []byte, addr net.Addr, send func(to A, b []byte, stop <-chan struct{}) error) (int, error) {
	to, ok := addr.(A)
	if p, isPointer := any(addr).(*A); isPointer {
		if p == nil { // which the error must not hold, for it could not be printed
			return 0, m.Failure("write", nil, fmt.Errorf("the address is a nil %T", p))
		}
		to, ok = *p, true
	}
	passed := m.writeDeadline.passed()
	err := m.interruption(passed)
	switch {
	case err != nil:
	case !ok:
		err = fmt.Errorf("the address is a %T, and not a %T", addr, to)
	case len(b) > MaxDatagram:
		err = fmt.Errorf("a datagram of %d bytes is over the limit of %d", len(b), MaxDatagram)
	default:
		if err = send(to, b, passed); err != nil {
			err = cmp.Or(m.interruption(passed), err)
		}
	}
	if err != nil {
		return 0, m.Failure("write", addr, err)
	}
	return len(b), nil
}

func (m *Mailbox[A]) interruption(deadline <-chan struct{}) error {
	if m.Context.Err() != nil {
		return net.ErrClosed
	}
	select {
	case <-deadline:
		return os.ErrDeadlineExceeded
	default:
		return nil
	}
}

// SetDeadline is that of [net.PacketConn].
func (m *Mailbox[A]) SetDeadline(t time.Time) error {
	return errors.Join(m.SetReadDeadline(t), m.SetWriteDeadline(t))
}

// SetReadDeadline is that of [net.PacketConn].
func (m *Mailbox[A]) SetReadDeadline(t time.Time) error { return m.setDeadline(&m.readDeadline, t) }

// SetWriteDeadline is that of [net.PacketConn].
func (m *Mailbox[A]) SetWriteDeadline(t time.Time) error { return m.setDeadline(&m.writeDeadline, t) }

func (m *Mailbox[A]) setDeadline(d *deadline, t time.Time) error {
	if m.Context.Err() != nil {
		return m.Failure("set", nil, net.ErrClosed)
	}
	d.set(t)
	return nil
}

package host

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/reference"
	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

// PoC returns the proof of consent to a path from the realm at index i, whose master key is given.
// It is a secret between that realm and the sender.
func PoC(master crypto.Key, path realm.Path, i int) (crypto.Key, error) {
	if err := path.Validate(); err != nil {
		return crypto.Key{}, err
	}
	if i < 1 || i >= len(path) {
		return crypto.Key{}, fmt.Errorf("the hops that consent are 1 to %d, not %d", len(path)-1, i)
	}
	return reference.PoC(master, wire.EncodePath(path), i), nil
}

// ICINGSenderConfig describes a sender.
type ICINGSenderConfig struct {
	// Key is that of the first realm of Path.
	Key  *crypto.RealmKey
	Path realm.Path
	// PoCs has the proof of consent of each realm after the first.
	PoCs []crypto.Key
	// FirstCounter numbers the first packet. Zero takes it from the clock, so that a restarted sender
	// starts above its former self, and is not mistaken for a replay.
	FirstCounter uint64
}

// An ICINGSender builds the packets of one path. It is safe for concurrent use. Keep one for each
// path: to the receiver, the packets of an older one look like replays.
type ICINGSender struct {
	path    wire.Path
	keys    []crypto.Key
	pocs    atomic.Pointer[[]crypto.Key]
	counter atomic.Uint64
}

// NewICINGSender derives the sender's key with each realm of the path.
func NewICINGSender(c ICINGSenderConfig) (*ICINGSender, error) {
	if err := c.Path.Validate(); err != nil {
		return nil, err
	}
	if c.Key == nil || c.Key.Name() != c.Path[0].Realm {
		return nil, errors.New("the key is not that of the first realm of the path")
	}
	s := &ICINGSender{path: wire.EncodePath(c.Path)}
	for _, hop := range c.Path[1:] {
		key, err := c.Key.Pairwise(hop.Realm)
		if err != nil {
			return nil, err
		}
		s.keys = append(s.keys, key)
	}
	if err := s.SetPoCs(c.PoCs); err != nil {
		return nil, err
	}
	s.counter.Store(cmp.Or(c.FirstCounter, clockCounter(time.Now())))
	return s, nil
}

// clockCounter ticks every 64 ns, faster than a sender can build packets. Its 56 bits last until
// the year 2116.
func clockCounter(t time.Time) uint64 { return uint64(max(t.UnixNano(), 0)) / 64 }

// SetPoCs replaces the proofs of consent, as when a realm has rotated its master key.
func (s *ICINGSender) SetPoCs(pocs []crypto.Key) error {
	if len(pocs) != len(s.keys) {
		return fmt.Errorf("a path of %d hops needs %d proofs of consent, not %d", s.path.Len(), len(s.keys), len(pocs))
	}
	s.pocs.Store(new(slices.Clone(pocs)))
	return nil
}

// Overhead returns how many bytes a packet has beside its payload.
func (s *ICINGSender) Overhead() int { return wire.ICINGHeaderLen(s.path.Len()) }

// Append appends the next packet to b. It is SENDPACKET, from Figure 3 of the paper.
func (s *ICINGSender) Append(b []byte, protocol wire.IPProtocol, payload []byte) ([]byte, error) {
	out, err := wire.AppendICING(b, s.path, s.counter.Add(1)-1, protocol, payload)
	if err == nil {
		reference.Send(out[len(b):], *s.pocs.Load(), s.keys)
	}
	return out, err
}

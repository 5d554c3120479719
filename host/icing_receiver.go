package host

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/reference"
	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

// MaxPaths is how many paths an [ICINGReceiver] keeps track of.
const MaxPaths = 65536

// Why a well-formed packet is refused. A malformed one gets an error of package wire.
var (
	ErrNotForUs     = errors.New("the packet is not at the end of its path, or that is another realm or protocol")
	ErrConsent      = errors.New("the packet has no valid proof of consent, or it was altered")
	ErrProvenance   = errors.New("the packet did not come along its path")
	ErrReplay       = errors.New("the packet has been received before, or is too late to tell")
	ErrTooManyPaths = errors.New("the receiver has no room for another path until its master key is rotated")
)

// An ICINGMessage is a packet that has verified.
type ICINGMessage struct {
	Path     realm.Path
	Counter  uint64
	Protocol wire.IPProtocol
	Payload  []byte // within the packet
}

// An ICINGReceiver checks the packets whose paths end at one realm. It is safe for concurrent use.
//
// It cannot forget a path while a packet of that path could still verify, for that would let
// replays in. So paths leave only when the last master key that they used has expired.
type ICINGReceiver struct {
	key *crypto.RealmKey

	mu            sync.Mutex
	masters       []*crypto.Key // the current one, and perhaps the previous
	previousUntil time.Time
	paths         map[string]*pathState
}

type pathState struct {
	keys   []crypto.Key
	pocs   map[crypto.Key]crypto.Key // by the master keys under which packets have verified
	window replayWindow
}

// NewICINGReceiver returns a receiver for the realm that has these keys.
func NewICINGReceiver(key *crypto.RealmKey, master crypto.Key) *ICINGReceiver {
	return &ICINGReceiver{key: key, masters: []*crypto.Key{&master}, paths: map[string]*pathState{}}
}

// Rotate replaces the master key. Proofs of consent under the present one stay valid for grace.
func (r *ICINGReceiver) Rotate(master crypto.Key, grace time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if master != *r.masters[0] {
		r.previousUntil = time.Now().Add(grace)
		r.setMasters(&master, r.masters[0])
	}
}

func (r *ICINGReceiver) setMasters(masters ...*crypto.Key) {
	r.masters = masters
	expired := func(master, _ crypto.Key) bool {
		return !slices.ContainsFunc(masters, func(m *crypto.Key) bool { return *m == master })
	}
	maps.DeleteFunc(r.paths, func(_ string, s *pathState) bool {
		maps.DeleteFunc(s.pocs, expired)
		return len(s.pocs) == 0
	})
}

// Receive checks that a packet has this realm's consent, came along its whole path, and is new.
func (r *ICINGReceiver) Receive(packet []byte) (ICINGMessage, error) {
	p, err := wire.ParseICING(packet)
	if err != nil {
		return ICINGMessage{}, err
	}
	if p.Index() != p.PathLen()-1 || *p.Path().Realm(p.Index()) != r.key.Name() {
		return ICINGMessage{}, ErrNotForUs
	}
	if err := r.verify(p, reference.NewCheck(p)); err != nil {
		return ICINGMessage{}, err
	}
	return ICINGMessage{Path: p.Path().Hops(), Counter: p.Counter(), Protocol: p.Protocol(), Payload: p.Payload()}, nil
}

func (r *ICINGReceiver) verify(p wire.ICING, check reference.Check) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.masters) > 1 && !time.Now().Before(r.previousUntil) {
		r.setMasters(r.masters[0])
	}
	state, known := r.paths[string(p.Path())]
	if !known {
		state = &pathState{pocs: map[crypto.Key]crypto.Key{}}
	}
	master, poc := r.consent(p, &check, state)
	switch {
	case master == nil:
		return ErrConsent
	case !known && len(r.paths) == MaxPaths:
		return ErrTooManyPaths
	case !known && !r.deriveKeys(p, state), !check.Provenance(state.keys):
		return ErrProvenance
	case !state.window.accept(p.Counter()):
		return ErrReplay
	}
	state.pocs[*master] = poc
	if !known {
		r.paths[string(p.Path())] = state
	}
	return nil
}

// consent returns the master key under which Vb verifies, or nil.
func (r *ICINGReceiver) consent(p wire.ICING, check *reference.Check, state *pathState) (master *crypto.Key, poc crypto.Key) {
	for _, master := range r.masters {
		poc, known := state.pocs[*master]
		if !known {
			poc = reference.PoC(*master, p.Path(), p.Index())
		}
		if check.Consent(poc) {
			return master, poc
		}
	}
	return nil, crypto.Key{}
}

func (r *ICINGReceiver) deriveKeys(p wire.ICING, state *pathState) bool {
	for j := range p.Index() {
		key, err := r.key.Pairwise(*p.Path().Realm(j))
		if err != nil {
			return false
		}
		state.keys = append(state.keys, key)
	}
	return true
}

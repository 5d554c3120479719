package state

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane"
)

// MaxGrace is the longest that a replaced key can stay valid.
const MaxGrace = 365 * 24 * time.Hour

// ErrInGrace refuses a rotation that would void the key before the present one early.
var ErrInGrace = errors.New("the previous key is still valid")

// A KeyPolicy says how one kind of key ages.
type KeyPolicy struct {
	Grace       time.Duration
	RotateEvery time.Duration // zero for never
}

// A keyring is the keys with their times. It is copied for each change.
type keyring struct {
	realm      *crypto.RealmKey
	realmSince time.Time
	series     [2]series
}

// A series is one kind of symmetric key.
type series struct {
	KeyPolicy
	dataplane.KeyPair
	kind apiv1.KeyKind
	name string
	set  func(*dataplane.Draft, dataplane.KeyPair) error

	since, previousSince, previousUntil time.Time
}

func newKeyring(t *dataplane.Tables, o Options) keyring {
	now := time.Now()
	return keyring{t.RealmKey(), now, [...]series{
		{KeyPolicy: o.Master, KeyPair: t.MasterKeys(), kind: apiv1.KeyKind_KEY_KIND_MASTER, name: "master", set: (*dataplane.Draft).SetMasterKeys, since: now},
		{KeyPolicy: o.SNAPP, KeyPair: t.SNAPPKeys(), kind: apiv1.KeyKind_KEY_KIND_SNAPP, name: "snapp", set: (*dataplane.Draft).SetSNAPPKeys, since: now},
	}}
}

func (k *keyring) of(kind apiv1.KeyKind) *series {
	for i := range k.series {
		if k.series[i].kind == kind {
			return &k.series[i]
		}
	}
	return nil
}

func (k *keyring) put(d *dataplane.Draft, key *apiv1.Key) error {
	secret, s := key.GetSecret(), k.of(key.GetKind())
	switch {
	case key.GetKind() == apiv1.KeyKind_KEY_KIND_REALM:
		return k.putRealmKey(d, key)
	case s == nil:
		return errors.New("kind: it must be realm, master or snapp")
	case len(secret) != crypto.BlockSize:
		return fmt.Errorf("secret: a %s key has %d bytes, not %d", s.name, crypto.BlockSize, len(secret))
	case crypto.Key(secret) == crypto.Key{}:
		return errors.New("secret: it is all zeros")
	}
	return s.replace(d, crypto.Key(secret), key.GetGrace(), key.GetForce())
}

func (k *keyring) putRealmKey(d *dataplane.Draft, key *apiv1.Key) error {
	switch {
	case len(key.GetSecret()) != ed25519.SeedSize:
		return fmt.Errorf("secret: a realm key has %d bytes, not %d", ed25519.SeedSize, len(key.GetSecret()))
	case key.GetGrace() != nil:
		return errors.New("grace: a realm key has none, for another key is another realm")
	}
	if fresh := crypto.RealmKeyFromSeed([ed25519.SeedSize]byte(key.GetSecret())); k.realm == nil || k.realm.Name() != fresh.Name() {
		k.realm, k.realmSince = fresh, time.Now()
	}
	return d.SetRealmKey(k.realm)
}

func (k *keyring) rotate(d *dataplane.Draft, r *apiv1.RotateKeyRequest) error {
	s := k.of(r.GetKind())
	if s == nil {
		return errors.New("kind: only the master key and the SNAPP key rotate")
	}
	return s.replace(d, crypto.NewKey(), r.GetGrace(), r.GetForce())
}

func (s *series) replace(d *dataplane.Draft, key crypto.Key, askedGrace *durationpb.Duration, force bool) error {
	grace := s.Grace
	if askedGrace != nil {
		if grace = askedGrace.AsDuration(); grace < 0 || grace > MaxGrace {
			return fmt.Errorf("grace: %v is not from zero to a year", grace)
		}
	}
	switch now := time.Now(); {
	case s.Current != nil && *s.Current == key: // as when a request is sent again
		if grace == 0 {
			s.Previous = nil
		}
	case grace == 0:
		s.KeyPair, s.since = dataplane.KeyPair{Current: &key}, now
	case s.Previous != nil && *s.Previous != key && now.Before(s.previousUntil) && !force:
		return fmt.Errorf("%w for %v; wait, or use force to void it now", ErrInGrace, s.previousUntil.Sub(now).Round(time.Second))
	default:
		s.KeyPair = dataplane.KeyPair{Current: &key, Previous: s.Current}
		s.since, s.previousSince, s.previousUntil = now, s.since, now.Add(grace)
	}
	return s.set(d, s.KeyPair)
}

// rotation returns when the current key is replaced, or zero. That waits for the previous one's end.
func (s *series) rotation() time.Time {
	if s.Current == nil || s.RotateEvery == 0 {
		return time.Time{}
	}
	at := s.since.Add(s.RotateEvery)
	if s.Previous != nil && at.Before(s.previousUntil) {
		return s.previousUntil
	}
	return at
}

// nextEvent returns when age will next have something to do, or zero.
func (k *keyring) nextEvent() (first time.Time) {
	for _, s := range k.series {
		at := s.rotation()
		if s.Previous != nil {
			at = s.previousUntil
		}
		if first.IsZero() || !at.IsZero() && at.Before(first) {
			first = at
		}
	}
	return first
}

// age retires and rotates the keys whose time has come.
func (k *keyring) age(d *dataplane.Draft) error {
	var errs []error
	for i := range k.series {
		s, now := &k.series[i], time.Now()
		if s.Previous != nil && !now.Before(s.previousUntil) {
			s.Previous = nil
			errs = append(errs, s.set(d, s.KeyPair))
		}
		if at := s.rotation(); !at.IsZero() && !now.Before(at) {
			errs = append(errs, s.replace(d, crypto.NewKey(), nil, false))
		}
	}
	return errors.Join(errs...)
}

func (k *keyring) describe() (keys []*apiv1.KeyInfo) {
	if k.realm != nil {
		keys = append(keys, &apiv1.KeyInfo{Kind: apiv1.KeyKind_KEY_KIND_REALM, Fingerprint: k.realm.Name().String(), StartTime: timestamppb.New(k.realmSince)})
	}
	for _, s := range k.series {
		if s.Current != nil {
			current := &apiv1.KeyInfo{Kind: s.kind, Fingerprint: s.Current.Fingerprint(), StartTime: timestamppb.New(s.since)}
			if at := s.rotation(); !at.IsZero() {
				current.RotateTime = timestamppb.New(at)
			}
			keys = append(keys, current)
		}
		if s.Previous != nil {
			keys = append(keys, &apiv1.KeyInfo{
				Kind: s.kind, Fingerprint: s.Previous.Fingerprint(),
				StartTime: timestamppb.New(s.previousSince), ExpireTime: timestamppb.New(s.previousUntil),
			})
		}
	}
	return keys
}

func (k *keyring) logChanges(log *slog.Logger, before *keyring) {
	if k.realm != before.realm {
		log.Info("new key", "kind", "realm", "fingerprint", k.realm.Name())
	}
	for i, s := range k.series {
		old := before.series[i]
		if s.Current != old.Current {
			log.Info("new key", "kind", s.name, "fingerprint", s.Current.Fingerprint())
		}
		for _, key := range []*crypto.Key{old.Current, old.Previous} {
			if key != nil && *key != *s.Current && key != s.Previous {
				log.Info("key retired", "kind", s.name, "fingerprint", key.Fingerprint())
			}
		}
	}
}

package state_test

import (
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/internal/state"
	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane"
	"github.com/waymark-net/waymark/internal/testenv"
)

// A target stands in for the forwarder, whose workers would never let the fake clock move.
type target struct {
	atomic.Pointer[dataplane.Tables]
}

func (t *target) Tables() *dataplane.Tables { return t.Load() }

func (t *target) Install(tables *dataplane.Tables) error {
	t.Store(tables)
	return nil
}

func withState(t *testing.T, policy state.KeyPolicy, test func(*testing.T, *state.State, func() dataplane.KeyPair)) {
	synctest.Test(t, func(t *testing.T) {
		empty, err := dataplane.NewTables(dataplane.Config{Ports: []dataplane.PortConfig{{Name: "p"}}})
		testenv.Must(t, err)
		d, f := empty.Edit(), &target{}
		testenv.Must(t, d.SetSNAPPKeys(dataplane.KeyPair{Current: &crypto.Key{1}}), f.Install(d.Tables()))
		s := state.New(f, state.Options{SNAPP: policy, Record: func(*dataplane.Tables) error { return nil }, Log: slog.New(slog.DiscardHandler)})
		defer s.Close()
		test(t, s, func() dataplane.KeyPair {
			synctest.Wait()
			return f.Tables().SNAPPKeys()
		})
	})
}

func TestKeysRotateAndRetireOnTime(t *testing.T) {
	withState(t, state.KeyPolicy{Grace: 10 * time.Minute, RotateEvery: time.Hour}, func(t *testing.T, _ *state.State, keys func() dataplane.KeyPair) {
		<-time.After(10 * time.Minute)
		for range 3 {
			old := keys().Current
			if <-time.After(50*time.Minute - 1); keys().Current != old {
				t.Fatal("it rotated early")
			}
			if <-time.After(10 * time.Minute); keys().Current == old || keys().Previous != old {
				t.Fatal("it did not rotate, or did not keep the previous key")
			}
			if <-time.After(1); keys().Previous != nil {
				t.Fatal("the previous key outlived its grace")
			}
		}
	})
}

func TestRotationVoidsNoKeyEarlyUnlessToldTo(t *testing.T) {
	withState(t, state.KeyPolicy{Grace: time.Minute}, func(t *testing.T, s *state.State, keys func() dataplane.KeyPair) {
		const kind = apiv1.KeyKind_KEY_KIND_SNAPP
		testenv.Must(t, s.Rotate(&apiv1.RotateKeyRequest{Kind: kind}))
		second := keys().Current
		testenv.Refused(t, s.Rotate(&apiv1.RotateKeyRequest{Kind: kind}), "still valid for 1m0s")
		if testenv.Must(t, s.Rotate(&apiv1.RotateKeyRequest{Kind: kind, Force: true})); keys().Previous != second {
			t.Error("force did not rotate")
		}
		if testenv.Must(t, s.Rotate(&apiv1.RotateKeyRequest{Kind: kind, Grace: durationpb.New(0)})); keys().Previous != nil || len(s.Keys()) != 1 {
			t.Error("a grace of zero left an old key valid")
		}
	})
}

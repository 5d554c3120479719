package returns

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestTheWayInUseOutranksOthersUntilItFallsSilent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Table[int, string]
		for i, step := range []struct {
			after time.Duration
			note  string
			inUse bool
			want  string
		}{
			{0, "", false, ""},
			{0, "spare", false, "spare"},
			{0, "main", true, "main"},
			{loyalty - 1, "spare", false, "main"},
			{1, "spare", false, "spare"},
			{Lifetime - 1, "", false, "spare"},
			{1, "", false, ""},
		} {
			if time.Sleep(step.after); step.note != "" {
				table.Note(1, step.note, step.inUse)
			}
			if got := table.Find(1); got != step.want || table.Find(2) != "" {
				t.Errorf("step %d: got %q, want %q", i, got, step.want)
			}
		}
	})
}

func TestTheLongestSilentGiveWayToANewPeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Table[int, bool]
		for peer := range maxPeers {
			if table.Note(peer, true, true); peer == maxPeers/4 {
				time.Sleep(time.Second)
			}
		}
		if table.Note(0, true, true); len(table.ways) != maxPeers {
			t.Errorf("a known peer has left %d", len(table.ways))
		}
		table.Note(maxPeers, true, true)
		for peer := range maxPeers + 1 {
			if want := peer == 0 || peer > maxPeers/4; table.Find(peer) != want {
				t.Fatalf("peer %d is kept: %t", peer, !want)
			}
		}
	})
}

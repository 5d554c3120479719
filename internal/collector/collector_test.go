package collector

import (
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/waymark-net/waymark/internal/testenv"
)

func collectionsDuring(megabytes int, keep func([]byte)) int64 {
	var before, after debug.GCStats
	debug.ReadGCStats(&before)
	for range megabytes {
		keep(make([]byte, 1<<20))
	}
	debug.ReadGCStats(&after)
	return after.NumGC - before.NumGC
}

func TestCollectionsAreRareAndTheLimitFollowsTheHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	t.Setenv("GOMEMLIMIT", "")
	Defer()
	var live [][]byte
	discard := func(b []byte) { live = append(live[:0], b) }
	if n := collectionsDuring(32, discard); n != 0 {
		t.Errorf("%d collections for a little garbage", n)
	}
	if n := collectionsDuring(256, discard); n == 0 {
		t.Error("no collection for a lot of garbage")
	}
	collectionsDuring(100, func(b []byte) { live = append(live, b) })
	testenv.Await(t, "the limit has room for the live heap to grow", func() bool {
		runtime.GC()
		return debug.SetMemoryLimit(-1) > 125<<20+slack
	})
	runtime.KeepAlive(live)
}

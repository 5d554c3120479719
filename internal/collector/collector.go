// Package collector makes garbage collections rare, because each one stops the workers several times.
//
// Left alone, Go collects whenever a small heap has doubled, and every two minutes in any case. A
// forwarder that only forwards makes no garbage, and need never collect.
package collector

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

// slack is how much garbage may gather beside any heap. A large one gets a quarter of its size more, for
// it takes longer to collect. To let it double would cost hundreds of megabytes as a full table loads.
const slack = 64 << 20

// Defer has the process collect only once its heap has grown by a quarter, and by 64 MiB more. It does
// nothing if GOGC or GOMEMLIMIT is set, and cannot be undone.
func Defer() { once.Do(start) }

var once sync.Once

func start() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		setLimit(struct{}{})
		debug.SetGCPercent(-1)
	}
}

// setLimit runs again after each collection.
func setLimit(struct{}) {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	// The limit covers stacks, fragments and the runtime's own tables too.
	live, besides := samples[0].Value.Uint64(), samples[1].Value.Uint64()
	for _, heap := range samples[2:] {
		besides -= heap.Value.Uint64()
	}
	debug.SetMemoryLimit(int64(besides + live + live/4 + slack))
	runtime.AddCleanup(new(*byte), setLimit, struct{}{})
}

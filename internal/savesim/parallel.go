package savesim

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// inParallel does the jobs from 0 to n-1 on all processors.
func inParallel(n int, do func(job int)) {
	var taken atomic.Int64
	work := func() {
		for job := int(taken.Add(1)) - 1; job < n; job = int(taken.Add(1)) - 1 {
			do(job)
		}
	}
	var others sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) - 1 {
		others.Go(work)
	}
	work()
	others.Wait()
}

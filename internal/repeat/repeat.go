// Package repeat does work again and again, and sooner after a failure.
package repeat

import (
	"cmp"
	"context"
	"log/slog"
	"time"
)

// firstRetry doubles with each failure.
const firstRetry = 50 * time.Millisecond

// A Step does the work once, and says when to do it next. It may say so beside an error, if it has partly worked.
type Step func(context.Context) (next time.Duration, err error)

// Run repeats a step until the context ends, with pauses of up to longest. It logs each new error, and the recovery.
func Run(ctx context.Context, log *slog.Logger, longest time.Duration, step Step) {
	failure, retry := "", firstRetry
	for {
		next, err := step(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil && err.Error() != failure:
			failure = err.Error()
			log.Warn("cannot keep up to date; trying on", "error", err)
		case err == nil && failure != "":
			failure, retry = "", firstRetry
			log.Info("up to date again")
		}
		if err != nil && next == 0 {
			next, retry = retry, min(2*retry, longest)
		}
		if !Pause(ctx, min(max(next, firstRetry), longest)) {
			return
		}
	}
}

// Go is [Run] in a goroutine, for which stop waits.
func Go(log *slog.Logger, longest time.Duration, step Step) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		Run(ctx, log, longest, step)
	}()
	return func() {
		cancel()
		<-done
	}
}

// UntilDone tries until that works, or a failure is final. If the context ends first, it returns the last error
// that was not caused by that. It logs each new error that it goes on after.
func UntilDone(ctx context.Context, log *slog.Logger, try func(context.Context) (final bool, err error)) (last error) {
	for retry, logged := firstRetry, ""; ; retry = min(2*retry, time.Second) {
		switch final, err := try(ctx); {
		case err == nil || final:
			return err
		case ctx.Err() != nil:
			return cmp.Or(last, err)
		default:
			if retry > 4*firstRetry && err.Error() != logged { // what starts at the same time is no news
				logged = err.Error()
				log.Warn("cannot start yet; trying on", "error", err)
			}
			last = err
		}
		if !Pause(ctx, retry) {
			return last
		}
	}
}

// Pause waits for a time, and reports whether the context has outlasted it.
func Pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

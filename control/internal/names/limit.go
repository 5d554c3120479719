package names

import (
	"hash/maphash"
	"time"

	"golang.org/x/time/rate"

	"github.com/waymark-net/waymark/dataplane"
)

const (
	// sourceShare is how many busy sources it takes to use up a side's rate.
	sourceShare = 4
	// leastBurst lets a resolver ask for two types of two names at once, however low the rate.
	leastBurst = 4
)

// A limit is the rate of one side. Sources share its buckets by a keyed hash, so that its size is fixed and none can choose whom
// it shares with.
type limit struct {
	seed    maphash.Seed
	all     *rate.Limiter
	sources [1024]*rate.Limiter
}

func newLimit(perSecond int) *limit {
	l := &limit{seed: maphash.MakeSeed(), all: rate.NewLimiter(rate.Limit(perSecond), max(perSecond, leastBurst))}
	for i := range l.sources {
		l.sources[i] = rate.NewLimiter(rate.Limit(perSecond)/sourceShare, max(perSecond/sourceShare, leastBurst))
	}
	return l
}

// allow charges a query to its source, which is the whole path to that. One that is refused costs nothing.
func (l *limit) allow(d dataplane.Datagram, now time.Time) bool {
	var h maphash.Hash
	h.SetSeed(l.seed)
	maphash.WriteComparable(&h, d.Door)
	for _, addr := range d.Path {
		maphash.WriteComparable(&h, addr.As4())
	}
	source := l.sources[h.Sum64()%uint64(len(l.sources))]
	return source.TokensAt(now) >= 1 && l.all.AllowN(now, 1) && source.AllowN(now, 1)
}

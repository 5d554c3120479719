// Package pathrate shares a rate among the senders of WRAP packets.
//
// A sender can make up any number of others behind itself, but not the way between it and here (A.3 of the WRAP paper). So all who
// come by the same first n addresses share 1/(n+1) of the rate, and each such group leaves some of its share to the rest.
package pathrate

import (
	"hash/maphash"
	"net/netip"
	"time"
)

// Deepest is how many addresses tell senders apart.
const Deepest = 8

// A Limiter keeps the time until which each group's allowance is spent. Groups share those by a keyed hash, so that its size is
// fixed and none can choose whom it shares with. It is not safe for concurrent use.
type Limiter struct {
	seed           maphash.Seed
	interval, span time.Duration
	all            time.Duration
	groups         [Deepest][512]time.Duration
}

// New returns a limiter for so many events in a second, and so many at once. Both must be positive.
func New(rate, burst int) *Limiter {
	interval := time.Second / time.Duration(rate)
	return &Limiter{seed: maphash.MakeSeed(), interval: interval, span: interval * time.Duration(burst)}
}

type step struct {
	before  uint64
	address [4]byte
}

// Allow charges an event to a sender, on a clock that starts at zero. One that is refused costs nothing. The path is of IPv4
// addresses, the nearest first, and entrance stands for where it came in.
func (l *Limiter) Allow(entrance uint64, path []netip.Addr, now time.Duration) bool {
	accounts, hash := append(make([]*time.Duration, 0, 1+Deepest), &l.all), entrance
	for n, addr := range path[:min(len(path), Deepest)] {
		hash = maphash.Comparable(l.seed, step{hash, addr.As4()})
		accounts = append(accounts, &l.groups[n][hash%uint64(len(l.groups[n]))])
	}
	for _, spent := range accounts {
		if *spent >= now+l.span {
			return false
		}
	}
	for n, spent := range accounts {
		*spent = max(*spent, now) + l.interval*time.Duration(n+1)
	}
	return true
}

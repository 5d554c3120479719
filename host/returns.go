package host

import (
	"maps"
	"slices"
	"time"

	"github.com/waymark-net/waymark/internal/endpoint"
	"github.com/waymark-net/waymark/realm"
)

// maxReturnPaths is how many peers can be replied to. Those that have been silent longest give way.
const maxReturnPaths = 16384

// returnPaths has the way back to each peer, which its probes bring (ICING §3.2). So a host that only replies needs no look-up.
type returnPaths map[realm.Name]returnPath

type returnPath struct {
	sender *endpoint.Sender
	heard  time.Time
}

func (r returnPaths) find(peer realm.Name) *endpoint.Sender {
	if p, known := r[peer]; known && time.Since(p.heard) < idleLimit {
		return p.sender
	}
	return nil
}

// note keeps the return path of the path that the peer has in use, or while it has none, of any.
func (r returnPaths) note(back *endpoint.Sender, inUse bool) {
	peer, now := back.Path.Last().Realm, time.Now()
	before, known := r[peer]
	if known && !inUse && now.Sub(before.heard) < 2*quietInterval {
		return
	}
	if !known && len(r) == maxReturnPaths { // a quarter go, so that a flood of strangers seldom pays for the sort
		for _, silent := range slices.SortedFunc(maps.Keys(r), func(a, b realm.Name) int { return r[a].heard.Compare(r[b].heard) })[:maxReturnPaths/4] {
			delete(r, silent)
		}
	}
	r[peer] = returnPath{back, now}
}

// takeProbe answers a probe with its own body.
func (c *Conn) takeProbe(q *endpoint.Question) {
	c.mu.Lock()
	c.returns.note(q.Back, len(q.Body) > 0 && q.Body[0]&probeInUse != 0)
	c.mu.Unlock()
	_ = q.Answer(q.Body) // to the peer, a failure is a loss like any other
}

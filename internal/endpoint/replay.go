package endpoint

// ReplayWindow is how far behind the newest packet of its path a packet can be, and still be told
// from a replay.
const ReplayWindow = (windowWords - 1) * 64

const windowWords = 64

// A replayWindow remembers recent counters in a ring of bitmaps (RFC 6479). The zero value has seen
// none.
type replayWindow struct {
	newest uint64
	seen   [windowWords]uint64
}

// accept reports whether a counter is new, and records it.
func (w *replayWindow) accept(counter uint64) bool {
	if counter+ReplayWindow < w.newest {
		return false
	}
	if counter > w.newest {
		for word := range min(counter/64-w.newest/64, windowWords) {
			w.seen[(counter/64-word)%windowWords] = 0
		}
		w.newest = counter
	}
	word, bit := &w.seen[counter/64%windowWords], uint64(1)<<(counter%64)
	fresh := *word&bit == 0
	*word |= bit
	return fresh
}

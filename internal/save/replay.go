package save

import (
	"maps"
	"slices"
	"time"

	"github.com/waymark-net/waymark/realm"
)

// A datagram may be overtaken by so many others of its sender, and by so much time.
const (
	windowLen  = 1024
	windowTime = uint64(10 * time.Second)
)

// A window tells which of a peer's stamps have been seen.
type window struct {
	floor uint64   // this and all below count as seen
	seen  []uint64 // in order
}

func (w *window) newest() uint64 {
	if len(w.seen) == 0 {
		return w.floor
	}
	return w.seen[len(w.seen)-1]
}

func (w *window) isFresh(stamp uint64) bool {
	_, seen := slices.BinarySearch(w.seen, stamp)
	return !seen && stamp > w.floor && (stamp > w.newest() || w.newest()-stamp < windowTime)
}

func (w *window) add(stamp uint64) {
	at, _ := slices.BinarySearch(w.seen, stamp)
	if w.seen = slices.Insert(w.seen, at, stamp); len(w.seen) > windowLen {
		w.floor, w.seen = w.seen[0], w.seen[1:]
	}
}

// Marks are what must outlast a restart for replays to be refused: a stamp beyond any that the router has sent, and for each peer, beyond any
// that it has accepted. They are kept ahead of their use, so that few datagrams wait for a disk. No clocks need agree.
type Marks struct {
	Clock uint64                `json:"clock"`
	Peers map[realm.Name]uint64 `json:"peers,omitempty"`
}

// maxMarks leaves room for those of former peers, which may come back.
const maxMarks = 4096

func (m Marks) clone() Marks {
	peers := make(map[realm.Name]uint64, len(m.Peers))
	maps.Copy(peers, m.Peers)
	return Marks{m.Clock, peers}
}

// Start returns the time at which a speaker with these marks may start: now, unless the clock has been set back.
func (m Marks) Start(now time.Time) time.Time {
	return time.Unix(0, max(now.UnixNano(), int64(m.Clock)+int64(time.Millisecond)))
}

// renewMarks moves all marks a third of an interval ahead. After a crash, that is how long peers go unheard.
func (s *Speaker) renewMarks() {
	lead := s.config.Interval / 3
	s.marks.Clock = max(s.stamp, uint64(s.now.UnixNano())) + uint64(lead)
	for _, p := range s.peers {
		if silence := s.now.Sub(p.heard); silence < Lifetime(s.config.Interval) {
			newest := p.window.newest()
			s.marks.Peers[p.Key] = max(s.marks.Peers[p.Key], newest, newest+uint64(silence+lead))
		}
	}
	if s.config.Keep != nil {
		s.config.Keep(s.marks.clone())
	}
}

// keepWindows makes the marks exact, before the windows are lost.
func (s *Speaker) keepWindows() {
	if len(s.marks.Peers) > maxMarks {
		clear(s.marks.Peers)
	}
	for _, p := range s.peers {
		s.marks.Peers[p.Key] = p.window.newest()
	}
}

// Close keeps exact marks, so that peers are heard at once after the next start. The speaker must not be used again.
func (s *Speaker) Close() {
	s.keepWindows()
	if s.marks.Clock = max(s.stamp, uint64(s.now.UnixNano())); s.config.Keep != nil {
		s.config.Keep(s.marks)
	}
}

package savesim

import "slices"

// A Report is the outcome of a run. Its tally is the sum of those before and after the failure.
type Report struct {
	Seed            uint64   `json:"seed"`
	Routers         int      `json:"routers"`
	Deployed        int      `json:"deployed"`
	Links           int      `json:"links"`
	FailedLinks     []string `json:"failed_links"`
	IntervalSeconds float64  `json:"interval_seconds"`

	Tally
	// Before is taken when the first updates have settled, and After when the failure's stale state has expired.
	Before Tally `json:"before"`
	After  Tally `json:"after"`

	Start   Start   `json:"start"`
	Failure Failure `json:"failure"`
	// Attacks and Size are taken with Before.
	Attacks Attacks `json:"attacks"`
	Size
	// Periodic is for each direction of a link. All bytes are those of IP packets.
	Periodic Spread `json:"link_bytes_per_second"`
	// LostUpdates are datagrams that speakers had no room or time for, or refused.
	LostUpdates uint64  `json:"lost_updates"`
	Sweep       []Point `json:"sweep,omitempty"`
}

func newReport(o *Options, t *truth, failed []linkID) *Report {
	r := &Report{Seed: o.Seed, Routers: len(t.names), Links: len(t.source.Links), FailedLinks: []string{}, IntervalSeconds: o.Interval.Seconds()}
	for _, deployed := range t.deployed {
		r.Deployed += int(oneIf(deployed))
	}
	for _, l := range failed {
		r.FailedLinks = append(r.FailedLinks, t.linkName(l))
	}
	return r
}

// A Tally counts packets, under SAVE and under strict reverse-path filtering at the same routers.
type Tally struct {
	// There is a valid packet for each pair of routers with a route. It counts as dropped if it would be on any route of equal cost.
	ValidSent    int64 `json:"valid_sent"`
	ValidDropped int64 `json:"valid_dropped"`
	// There is a spoofed one for each link into a SAVE router, and each source that never comes by it.
	SpoofedSent    int64 `json:"spoofed_sent"`
	SpoofedDropped int64 `json:"spoofed_dropped"`
	// SpoofedUnknown claim a source that is not in the table. They are dropped only if all routers run SAVE.
	SpoofedUnknown     int64 `json:"spoofed_unknown"`
	URPFValidDropped   int64 `json:"urpf_valid_dropped"`
	URPFSpoofedDropped int64 `json:"urpf_spoofed_dropped"`
}

func (t Tally) plus(u Tally) Tally {
	return Tally{
		t.ValidSent + u.ValidSent, t.ValidDropped + u.ValidDropped,
		t.SpoofedSent + u.SpoofedSent, t.SpoofedDropped + u.SpoofedDropped, t.SpoofedUnknown + u.SpoofedUnknown,
		t.URPFValidDropped + u.URPFValidDropped, t.URPFSpoofedDropped + u.URPFSpoofedDropped,
	}
}

// Start is what it took to fill the tables.
type Start struct {
	SettlingMS  int64 `json:"settling_ms"`
	UpdateBytes int64 `json:"update_bytes"`
}

// Failure is what it took to follow the failure.
type Failure struct {
	// After SettlingMS no valid packet was dropped, and after ExactMS no stale entry was left either.
	SettlingMS int64 `json:"settling_ms"`
	ExactMS    int64 `json:"exact_ms"`
	// JudgedMS is when the run ended. The other times are no later, even if the tables had not settled by then.
	JudgedMS int64 `json:"judged_ms"`
	// While the tables settled, each pair of routers sent a packet each [Tick]. FlowsHit are the pairs that lost any.
	ValidSent int64 `json:"valid_sent"`
	ValidLost int64 `json:"valid_lost"`
	FlowsHit  int64 `json:"flows_hit"`
	// UpdateBytes are those of the triggered updates.
	UpdateBytes int64   `json:"update_bytes"`
	Recovery    []Loss  `json:"recovery"`
	Expiry      []Stale `json:"expiry"`
}

// A Loss is how many pairs of routers were losing packets, some time after the failure.
type Loss struct {
	MS    int64 `json:"ms"`
	Flows int64 `json:"flows"`
}

// Stale is how many entries of all tables let in a source that no longer came that way, some time after the failure.
type Stale struct {
	MS      int64 `json:"ms"`
	Entries int   `json:"entries"`
}

// Attacks are spoofed packets that hosts send across the network, and how many arrive.
type Attacks struct {
	Sent    int64 `json:"sent"`
	Arrived int64 `json:"arrived"`
	// Protected are those of them that claim the source of a router that runs SAVE.
	ProtectedSent    int64 `json:"protected_sent"`
	ProtectedArrived int64 `json:"protected_arrived"`
	URPFArrived      int64 `json:"urpf_arrived"`
}

// Size is that of each SAVE router's incoming table, and of all its trees.
type Size struct {
	Entries Spread `json:"table_entries"`
	Edges   Spread `json:"tree_edges"`
}

// A Spread sums up some figures.
type Spread struct {
	Mean float64 `json:"mean"`
	Max  float64 `json:"max"`
	// Deciles run from the least to the greatest.
	Deciles [11]float64 `json:"deciles"`
}

func spreadOf(figures []float64) (s Spread) {
	if len(figures) == 0 {
		return s
	}
	sorted := slices.Sorted(slices.Values(figures))
	for i := range s.Deciles {
		s.Deciles[i] = sorted[i*(len(sorted)-1)/10]
	}
	s.Mean, s.Max = sum(sorted)/float64(len(sorted)), s.Deciles[10]
	return s
}

// A Point is the network before the failure, with SAVE on another share of the routers.
type Point struct {
	Deployment float64 `json:"deployment"`
	Tally
	Attacks Attacks `json:"attacks"`
}

// Percent returns a part of a whole, and 0 for a part of nothing.
func Percent(part, whole int64) float64 { return 100 * float64(part) / float64(max(whole, 1)) }

package bench

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"
)

// A Comparison sets the forwarder beside `dpdk-testpmd --forward-mode=mac`, which checks nothing.
type Comparison struct {
	// Result is the forwarder's median run.
	Result
	TestpmdMpps float64 `json:"testpmd_mpps"`
	Ratio       float64 `json:"ratio"`
	// Goal is the ratio that Waymark aims for with AVX-512 and VAES, if it has one for this traffic.
	Goal float64 `json:"goal,omitempty"`
}

// A Goal is a scenario, and the least ratio to testpmd that it should reach.
type Goal struct {
	Scenario
	Ratio float64
}

// Goals returns the headline scenarios.
func Goals() []Goal {
	return []Goal{
		{Scenario{Protocol: SNAPP, Size: 80}, 0.45},
		{Scenario{Protocol: ICING, Size: 395}, 0.17},
		{Scenario{Protocol: ICING, Size: 1514}, 0.16},
	}
}

// Compare runs testpmd and the forwarder by turns on one capture, and takes the median of each.
func (r *Rig) Compare(ctx context.Context, g Goal, length time.Duration, rounds int) (c Comparison, err error) {
	if r.DPDK == nil || rounds < 1 {
		return c, errors.New("a comparison with testpmd needs the DPDK port, and at least one round")
	}
	t, err := newTrial(g.Scenario)
	if err != nil {
		return c, err
	}
	defer func() { err = errors.Join(err, t.close()) }()
	ours, theirs := make([]Result, rounds), make([]float64, rounds)
	for i := range rounds {
		if theirs[i], err = runTestpmd(ctx, t, length); err != nil {
			return c, err
		}
		if ours[i], err = r.run(ctx, t, length); err != nil {
			return c, err
		}
	}
	slices.Sort(theirs)
	slices.SortFunc(ours, func(a, b Result) int { return cmp.Compare(a.Mpps, b.Mpps) })
	c = Comparison{Result: ours[rounds/2], TestpmdMpps: theirs[rounds/2], Goal: g.Ratio}
	c.Ratio = c.Mpps / c.TestpmdMpps
	return c, nil
}

package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime/pprof"
	"time"

	"github.com/waymark-net/waymark/control"
	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/client"
	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/port"
)

// A Result is the rate of one worker. It counts only packets that verified and were transmitted.
type Result struct {
	Scenario Protocol `json:"scenario"`
	Size     int      `json:"size"`
	Flows    int      `json:"flows"`
	Kernel   string   `json:"kernel"`
	Driver   string   `json:"driver"`
	CPU      string   `json:"cpu"`

	Seconds   float64 `json:"seconds"`
	Forwarded uint64  `json:"forwarded"`
	Dropped   uint64  `json:"dropped"`
	Mpps      float64 `json:"mpps"`
	// Gbps counts the bits of frames, without checksums, preambles or gaps.
	Gbps float64 `json:"gbps"`
}

// A trial is a scenario whose files have been generated.
type trial struct {
	Scenario
	dir string
}

func newTrial(s Scenario) (*trial, error) {
	s, err := s.complete()
	if err != nil {
		return nil, err
	}
	if s.Packets*max(s.Size, 2048) > maxLoopBytes {
		return nil, fmt.Errorf("%d packets are over the limit of %d MiB that a run loops over", s.Packets, maxLoopBytes>>20)
	}
	dir, err := os.MkdirTemp("", "waymark-bench-")
	if err != nil {
		return nil, err
	}
	t := &trial{s, dir}
	if _, err := Generate(s, dir); err != nil {
		return nil, errors.Join(err, t.close())
	}
	return t, nil
}

func (t *trial) capture() string { return filepath.Join(t.dir, TrafficFile) }
func (t *trial) close() error    { return os.RemoveAll(t.dir) }

// Run measures the whole forwarder, as `waymark run` starts it, once its caches are warm. It fails
// if any packet is dropped for a reason other than a full slow path.
func (r *Rig) Run(ctx context.Context, s Scenario, length time.Duration) (result Result, err error) {
	t, err := newTrial(s)
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, t.close()) }()
	return r.run(ctx, t, length)
}

func (r *Rig) run(ctx context.Context, t *trial, length time.Duration) (result Result, err error) {
	pool, p, err := r.open(t.capture(), t.Scenario)
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, p.Close()) }()
	source := control.Source{File: filepath.Join(t.dir, ConfigFile), Overrides: []string{
		"control.socket=" + filepath.Join(t.dir, "control.sock"), "metrics.listen=off",
		"workers.count=1", "workers.kernel=" + cmp.Or(r.Kernel, "auto"),
	}}
	if cores := usableCores(); len(cores) > 0 {
		source.Overrides = append(source.Overrides, fmt.Sprint("workers.cores=", cores[len(cores)-1]))
	}
	daemon, err := control.Start(source, control.Options{Pool: pool, Ports: []port.Port{p}})
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, daemon.Close()) }()
	c, err := client.Dial(ctx, daemon.Socket())
	if err != nil {
		return Result{}, err
	}
	defer c.Close()
	status, err := c.GetStatus(ctx, &apiv1.GetStatusRequest{})
	if err != nil {
		return Result{}, err
	}
	result = Result{Scenario: t.Protocol, Size: t.Size, Flows: t.Flows, Kernel: status.GetKernel(), Driver: p.Info().Driver, CPU: cpuName()}
	err = r.measure(ctx, c, t, length, &result)
	return result, err
}

// A reading is the counters at one moment.
type reading struct {
	at                                   time.Time
	received, forwarded, dropped, misses uint64
}

func readAfter(ctx context.Context, c *client.Client, wait time.Duration) (reading, error) {
	select {
	case <-time.After(wait):
	case <-ctx.Done():
		return reading{}, ctx.Err()
	}
	asked := time.Now()
	counters, err := c.GetCounters(ctx, &apiv1.GetCountersRequest{})
	if err != nil {
		return reading{}, err
	}
	drops := maps.Clone(counters.GetDropped())
	r := reading{
		at: asked.Add(time.Since(asked) / 2), received: counters.GetReceived(), forwarded: counters.GetTransmitted(),
		dropped: drops[drop.SlowPathFull.String()], misses: counters.GetWorkers()[0].GetKeyMisses(),
	}
	if delete(drops, drop.SlowPathFull.String()); len(drops) > 0 {
		return r, fmt.Errorf("valid traffic was dropped: %v", drops)
	}
	return r, nil
}

func (r *Rig) measure(ctx context.Context, c *client.Client, t *trial, length time.Duration, result *Result) error {
	// It is warm once the whole capture has gone round with no key missing.
	var start, mark reading
	for start.received < mark.received+uint64(2*t.Packets) {
		var err error
		if start, err = readAfter(ctx, c, 50*time.Millisecond); err != nil {
			return err
		}
		if start.misses != mark.misses {
			mark = start
		}
	}
	if r.Profile != nil {
		if err := pprof.StartCPUProfile(r.Profile); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	end, err := readAfter(ctx, c, length)
	if err != nil {
		return err
	}
	result.Seconds, result.Forwarded, result.Dropped = end.at.Sub(start.at).Seconds(), end.forwarded-start.forwarded, end.dropped-start.dropped
	result.Mpps = float64(result.Forwarded) / result.Seconds / 1e6
	result.Gbps = result.Mpps * float64(result.Size) * 8 / 1e3
	return nil
}

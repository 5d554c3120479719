package lab

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/waymark-net/waymark/bench"
	"github.com/waymark-net/waymark/dataplane/port/dpdk"
)

// DemoOptions choose what the demo does.
type DemoOptions struct {
	// Part is "icing" or "snapp", or empty for both.
	Part string
	// Input is a file or a capture to carry. Without one, the demo carries the start of Executable.
	Input string
	// Executable is the waymark command.
	Executable string
	// Portable keeps the demo in this process, and off DPDK.
	Portable bool
	// Progress, if set, sees the report each time that it has grown.
	Progress func(*Report)
}

// A Report is what the demo observed.
type Report struct {
	OK bool `json:"ok"`
	// Notice says why DPDK was not used, if it was not.
	Notice string `json:"notice,omitempty"`
	// Driver is that of the forwarders' ports, which are in Processes separate processes, if any.
	Driver    string `json:"driver"`
	Processes int    `json:"processes"`
	Kernel    string `json:"kernel"`
	// Pushed counts the changes that were made over gRPC to set the network up.
	Pushed   int            `json:"pushed"`
	Outcomes []Outcome      `json:"outcomes"`
	Rates    []bench.Result `json:"rates"`
}

// An Outcome is one thing that the demo tried.
type Outcome struct {
	Part     string `json:"part"`
	Name     string `json:"name"`
	Observed string `json:"observed"`
	// Expected is set if that is not what was observed.
	Expected string `json:"expected,omitempty"`
	OK       bool   `json:"ok"`
}

// The nodes of the demo.
const (
	sender, receiver, intruder = "sender", "receiver", "intruder"
	first, middle, last        = "A", "B", "C"
)

type demo struct {
	*network
	options DemoOptions
	report  Report
	cargo   cargo
	part    string
	parties parties
}

// Demo sends real traffic, and then attacks, through three forwarders:
//
//	sender ── A ── B ── C ── receiver
//	               └── intruder
//
// It starts DPDK, so a process can call it only once. An error means that the demo could not be
// run; an outcome that was wrong is in the report.
func Demo(ctx context.Context, o DemoOptions) (report Report, err error) {
	parts := map[string]func(*demo, context.Context) error{"icing": (*demo).showICING, "snapp": (*demo).showSNAPP}
	chosen := slices.Sorted(maps.Keys(parts))
	if part := strings.ToLower(o.Part); parts[part] != nil {
		chosen = []string{part}
	} else if part != "" {
		return Report{}, fmt.Errorf("there is no demo %q; choose from %s", o.Part, strings.Join(chosen, " and "))
	}
	d := &demo{options: o, report: Report{OK: true}}
	if d.cargo, err = readCargo(o.Input, o.Executable); err != nil {
		return Report{}, err
	}
	runtime, err := d.start(ctx)
	if err != nil {
		return Report{}, err
	}
	if runtime != nil {
		defer func() { err = errors.Join(err, runtime.Close()) }()
	}
	err = d.provision(ctx)
	for i := 0; i < len(chosen) && err == nil; i++ {
		d.part = chosen[i]
		err = parts[d.part](d, ctx)
	}
	// The rate is measured with the cores free again.
	if err = errors.Join(err, d.close()); err == nil {
		err = d.measure(ctx, &bench.Rig{DPDK: runtime, Length: time.Second / 2}, chosen)
	}
	return d.report, err
}

// start brings the network up: on DPDK if it can, and else in this process.
func (d *demo) start(ctx context.Context) (runtime *dpdk.Runtime, err error) {
	t := topology{
		forwarders: []string{first, middle, last},
		links:      []link{{sender, first}, {first, middle}, {middle, last}, {last, receiver}, {intruder, middle}},
	}
	if !d.options.Portable {
		if runtime, err = dpdk.Start(dpdk.Options{MemoryMB: 512}); err == nil {
			if d.network, err = startNetwork(ctx, t, newProcesses(runtime, d.options.Executable)); err == nil {
				d.report.Processes = len(t.forwarders)
				return runtime, nil
			}
			err = errors.Join(err, runtime.Close())
		}
		d.report.Notice = err.Error()
	}
	d.network, err = startNetwork(ctx, t, newInProcess)
	return nil, err
}

func (d *demo) measure(ctx context.Context, rig *bench.Rig, parts []string) error {
	for _, part := range parts {
		result, err := rig.Run(ctx, bench.Scenario{Protocol: bench.Protocol(part)})
		if err != nil {
			return err
		}
		d.report.Rates = append(d.report.Rates, result)
		d.progress()
	}
	return nil
}

func (d *demo) record(name, observed, expected string) {
	o := Outcome{Part: d.part, Name: name, Observed: observed, OK: observed == expected}
	if !o.OK {
		o.Expected, d.report.OK = expected, false
	}
	d.report.Outcomes = append(d.report.Outcomes, o)
	d.progress()
}

func (d *demo) progress() {
	if d.options.Progress != nil {
		d.options.Progress(&d.report)
	}
}

package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/waymark-net/waymark/bench"
	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/dataplane/port/dpdk"
	"github.com/waymark-net/waymark/internal/atomicfile"
)

type benchCommand struct {
	out      *output
	scenario func(name string) (bench.Scenario, error)
	rig      bench.Rig
	port     string
	seconds  float64
	compare  bool
	rounds   int
	profile  string
}

func newBench(out *output) *cobra.Command {
	b := &benchCommand{out: out, port: "memory"}
	if dpdk.Available {
		b.port = "dpdk"
	}
	cmd := &cobra.Command{
		Use:   "bench icing|snapp",
		Short: "Measure one worker's rate",
		Long: `Measure one worker's rate on the traffic of "waymark gen", with every check on. Only packets that
verified and were transmitted count. The dpdk port is DPDK's pcap driver with infinite_rx=1.`,
		Example: `  waymark bench icing --size 1514
  waymark bench --compare      # the headline scenarios, beside dpdk-testpmd`,
		Args:      arguments(0, 1),
		ValidArgs: []string{string(bench.ICING), string(bench.SNAPP)},
		RunE:      b.run,
	}
	b.scenario = scenarioFlags(cmd)
	flags := cmd.Flags()
	flags.StringVar(&b.port, "port", b.port, "dpdk or memory")
	flags.Float64Var(&b.seconds, "seconds", 3, "how long each run lasts")
	flags.StringVar(&b.rig.Kernel, "kernel", "auto", "avx512-vaes, avx2-aesni or portable")
	flags.BoolVar(&b.compare, "compare", false, "run dpdk-testpmd on the same file by turns, and give the ratio")
	flags.IntVar(&b.rounds, "rounds", 5, "how many turns each gets in a comparison")
	flags.StringVar(&b.profile, "cpu-profile", "", "write a profile for pprof to this `file`")
	cmd.MarkFlagsMutuallyExclusive("compare", "cpu-profile")
	return cmd
}

func (b *benchCommand) run(cmd *cobra.Command, args []string) (err error) {
	goals := bench.Goals()
	if len(args) > 0 {
		goals = make([]bench.Goal, 1)
		goals[0].Scenario, err = b.scenario(args[0])
	} else if !b.compare {
		err = errors.New("name a scenario, icing or snapp, or use --compare")
	}
	if err = cmp.Or(err, b.check()); err != nil {
		return err
	}
	if b.port == "dpdk" {
		if b.rig.DPDK, err = dpdk.Start(dpdk.Options{MemoryMB: bench.DPDKMemoryMB}); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, b.rig.DPDK.Close()) }()
	}
	ctx, length := interruptible(cmd), time.Duration(b.seconds*float64(time.Second))
	if b.compare {
		return b.runComparison(ctx, goals, length)
	}
	var profile bytes.Buffer
	if b.profile != "" {
		b.rig.Profile = &profile
	}
	r, err := b.rig.Run(ctx, goals[0].Scenario, length)
	if err == nil && b.profile != "" {
		err = atomicfile.Write(b.profile, 0o644, atomicfile.Bytes(profile.Bytes()))
	}
	if err != nil {
		return err
	}
	return b.out.result(r, func() {
		b.out.printf("%s, %d B, %d flows: %.2f Mpps, %.1f Gbit/s (%d forwarded, %d dropped)\n", r.Scenario, r.Size, r.Flows, r.Mpps, r.Gbps, r.Forwarded, r.Dropped)
		b.printMachine(r)
	})
}

func (b *benchCommand) check() error {
	const day = 24 * 60 * 60
	if b.port = strings.ToLower(b.port); b.port != "dpdk" && b.port != "memory" {
		return fmt.Errorf("--port is dpdk or memory, not %q", b.port)
	}
	if !(b.seconds > 0 && b.seconds <= day) {
		return fmt.Errorf("--seconds must be above 0 and at most %d, not %v", day, b.seconds)
	}
	_, err := crypto.KernelByName(b.rig.Kernel)
	return err
}

func (b *benchCommand) runComparison(ctx context.Context, goals []bench.Goal, length time.Duration) error {
	var results []bench.Comparison
	rows := [][]string{row("TRAFFIC", "SIZE", "TESTPMD MPPS", "WAYMARK MPPS", "GBIT/S", "RATIO", "GOAL")}
	for i, g := range goals {
		fmt.Fprintf(os.Stderr, "measuring %s (%d of %d)\n", g.Protocol, i+1, len(goals))
		c, err := b.rig.Compare(ctx, g, length, b.rounds)
		if err != nil {
			return err
		}
		fixed := func(x float64) string { return strings.TrimPrefix(fmt.Sprintf("%.2f", x), "0.00") }
		results = append(results, c)
		rows = append(rows, row(c.Scenario, c.Size, fixed(c.TestpmdMpps), fixed(c.Mpps), fixed(c.Gbps), fixed(c.Ratio), fixed(c.Goal)))
	}
	return b.out.result(map[string][]bench.Comparison{"comparisons": results}, func() {
		b.out.table(rows...)
		b.out.printf("medians of %d runs each, by turns\n", b.rounds)
		b.printMachine(results[0].Result)
	})
}

func (b *benchCommand) printMachine(r bench.Result) {
	b.out.printf("one worker, kernel %s, driver %s, CPU %s\n", r.Kernel, r.Driver, r.CPU)
}

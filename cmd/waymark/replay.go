package main

import (
	"github.com/spf13/cobra"

	"github.com/waymark-net/waymark/control"
)

func newReplay(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay --config FILE IN OUT",
		Short: "Put a capture through the forwarder",
		Long: `Put the capture IN through the forwarder, as if it arrived on the first port, and write what leaves
to OUT: pcapng if its name ends in .pcapng, and otherwise classic pcap. No device is opened.`,
		Args: arguments(2, 2),
	}
	source := configFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		r, err := control.Replay(interruptible(cmd), *source, args[0], args[1])
		if err != nil {
			return err
		}
		warn(r.Warnings...)
		return out.result(r, func() {
			out.printf("received %d, forwarded %d, dropped %d", r.Received, r.Forwarded, r.Received+r.Generated-r.Forwarded-r.Delivered)
			if r.Generated+r.Delivered > 0 {
				out.printf("; %d were for the forwarder, and it made %d itself", r.Delivered, r.Generated)
			}
			out.printf("\n")
			var rows [][]string
			for _, reason := range mostFirst(r.Dropped) {
				rows = append(rows, row("  "+reason.String(), r.Dropped[reason], reason.Description()))
			}
			out.table(rows...)
		})
	}
	return cmd
}

package main

import (
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/waymark-net/waymark/internal/gateway"
	"github.com/waymark-net/waymark/realm"
)

func newGateway(out *output) *cobra.Command {
	var file string
	cmd := &cobra.Command{
		Use:   "gateway --config FILE",
		Short: "Carry IP traffic from a TUN device over ICING",
		Long: `Join an ICING realm as a host, make a TUN device with routes to the peers' prefixes, and carry their packets
until SIGINT or SIGTERM. It needs CAP_NET_ADMIN.`,
		Args: arguments(0, 0),
	}
	fileFlag(cmd, &file)
	require(cmd, "config")
	check := checkFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *check {
			f, err := gateway.Check(file)
			if err != nil {
				return err
			}
			r := struct {
				Realm realm.Name `json:"realm"`
				Peers int        `json:"peers"`
			}{f.Key.Name(), len(f.Gateway.Peers)}
			return out.result(r, func() {
				out.printf("%s is valid\n", file)
				out.table(row("realm", r.Realm), row("peers", r.Peers))
			})
		}
		ctx := interruptible(cmd)
		signal.Ignore(syscall.SIGPIPE, syscall.SIGHUP) // it has nothing to reload
		g, err := gateway.Start(ctx, file, os.Stderr)
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case err = <-g.Failed():
		}
		return errors.Join(err, g.Close())
	}
	return cmd
}

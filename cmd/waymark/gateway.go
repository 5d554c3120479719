package main

import (
	"errors"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/waymark-net/waymark/internal/gateway"
	"github.com/waymark-net/waymark/internal/hostconfig"
	"github.com/waymark-net/waymark/realm"
)

func newGateway(out *output) *cobra.Command {
	var file string
	cmd := &cobra.Command{
		Use:   "gateway --config FILE",
		Short: "Carry IP traffic from a TUN device over ICING or SNAPP",
		Long: `Join ICING or SNAPP as a host, make a TUN device with routes to the peers' prefixes, and carry their packets
until SIGINT or SIGTERM. It needs CAP_NET_ADMIN, and on SNAPP also CAP_NET_RAW.`,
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
			return describeGateway(out, file, f)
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

func describeGateway(out *output, file string, f *hostconfig.File) error {
	r := struct {
		Realm   realm.Name `json:"realm,omitzero"`
		Address netip.Addr `json:"address,omitzero"`
		Variant string     `json:"variant,omitzero"`
		Peers   int        `json:"peers"`
	}{Peers: len(f.Gateway.Peers)}
	var rows [][]string
	if f.SNAPP != nil {
		r.Address, r.Variant = f.SNAPP.Address, f.SNAPP.Variant.String()
		rows = append(rows, row("address", r.Address), row("variant", r.Variant))
	} else {
		r.Realm = f.ICING.Key.Name()
		rows = append(rows, row("realm", r.Realm))
	}
	return out.result(r, func() {
		out.printf("%s is valid\n", file)
		out.table(append(rows, row("peers", r.Peers))...)
	})
}

package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/waymark-net/waymark/control"
)

func newRun() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run --config FILE",
		Short: "Run the forwarder until SIGINT or SIGTERM; SIGHUP reloads the config",
		Args:  arguments(0, 0),
	}
	source := configFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := interruptible(cmd)
		signal.Ignore(syscall.SIGPIPE) // a log reader that goes away must not stop the traffic
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		daemon, err := control.Start(*source, control.Options{Log: os.Stderr, Notify: true})
		if err != nil {
			return err
		}
		go func() {
			for range hangups {
				_ = daemon.Reload() // it logs the outcome
			}
		}()
		<-ctx.Done()
		return daemon.Close()
	}
	return cmd
}

func configFlags(cmd *cobra.Command) *control.Source {
	source := optionalConfigFlags(cmd)
	require(cmd, "config")
	return source
}

func optionalConfigFlags(cmd *cobra.Command) *control.Source {
	source := &control.Source{}
	cmd.Flags().StringVarP(&source.File, "config", "c", "", "the config `file`")
	cmd.Flags().StringArrayVar(&source.Overrides, "set", nil, "override a setting, as `name=value`")
	cobra.CheckErr(cmd.MarkFlagFilename("config", "yaml", "yml", "json"))
	return source
}

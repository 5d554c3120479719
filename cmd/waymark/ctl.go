package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/waymark-net/waymark/control"
	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/client"
)

// ctl is what its subcommands share.
type ctl struct {
	*output
	socket, config string
	timeout        time.Duration
}

// A call is the body of a subcommand.
type call func(ctx context.Context, api *client.Client, args []string) error

func newCtl(out *output) *cobra.Command {
	c := &ctl{output: out}
	cmd := group("ctl", "Control a running forwarder over gRPC",
		c.status(), c.health(), c.counters(), c.apply(),
		c.neighbor(), c.vnode(), c.route(), c.path(), c.revocation(), c.key(), c.poc())
	flags := cmd.PersistentFlags()
	flags.StringVarP(&c.socket, "socket", "s", "", "the forwarder's `socket` (default $WAYMARK_CONTROL_SOCKET, or "+client.DefaultSocket()+")")
	flags.StringVarP(&c.config, "config", "c", "", "take the socket from this config `file`")
	flags.DurationVar(&c.timeout, "timeout", time.Minute, "how long to wait for the forwarder")
	cmd.MarkFlagsMutuallyExclusive("socket", "config")
	return cmd
}

func (c *ctl) command(use, short string, args cobra.PositionalArgs, body call) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Args: args, RunE: func(cmd *cobra.Command, args []string) (err error) {
		if c.config != "" {
			if c.socket, err = control.Socket(control.Source{File: c.config}); err != nil {
				return err
			}
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), c.timeout)
		defer cancel()
		api, err := client.Dial(ctx, cmp.Or(c.socket, os.Getenv("WAYMARK_CONTROL_SOCKET"), client.DefaultSocket()))
		if err != nil {
			return err
		}
		defer api.Close()
		return c.plainly(body(ctx, api, args))
	}}
}

// plainly leaves out gRPC's own words.
func (c *ctl) plainly(err error) error {
	s, isStatus := status.FromError(err)
	switch fault := faultOf(err); {
	case err == nil || !isStatus:
		return err
	case fault != nil:
		return errors.New(fault.GetDescription())
	case s.Code() == codes.DeadlineExceeded:
		return fmt.Errorf("the forwarder did not answer within %v", c.timeout)
	}
	return errors.New(s.Message())
}

// faultOf returns the change that an error blames, or nil.
func faultOf(err error) *errdetails.BadRequest_FieldViolation {
	for _, detail := range status.Convert(err).Details() {
		if bad, ok := detail.(*errdetails.BadRequest); ok && len(bad.GetFieldViolations()) > 0 {
			return bad.GetFieldViolations()[0]
		}
	}
	return nil
}

// asJSON is a message in the standard JSON form of protobuf, with the names of the .proto file.
type asJSON struct{ proto.Message }

// MarshalJSON implements [encoding/json.Marshaler].
func (m asJSON) MarshalJSON() ([]byte, error) {
	return protojson.MarshalOptions{UseProtoNames: true, EmitDefaultValues: true}.Marshal(m.Message)
}

// change returns a subcommand that makes one change, and says nothing if that works.
func (c *ctl) change(use, short string, args cobra.PositionalArgs, build func(args []string) (*apiv1.Change, error)) *cobra.Command {
	var dryRun bool
	cmd := c.command(use, short, args, func(ctx context.Context, api *client.Client, args []string) error {
		change, err := build(args)
		if err != nil {
			return err
		}
		r, err := api.Apply(ctx, &apiv1.ApplyRequest{Changes: []*apiv1.Change{change}, DryRun: dryRun})
		if err != nil {
			return err
		}
		return c.result(asJSON{r}, func() {})
	})
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "check the change, and do not make it")
	return cmd
}

func (c *ctl) apply() *cobra.Command {
	var dryRun bool
	cmd := c.command("apply FILE", "Make a batch of changes, whole or not at all", arguments(1, 1),
		func(ctx context.Context, api *client.Client, args []string) error {
			in, err := openInput(args[0])
			if err != nil {
				return err
			}
			defer in.Close()
			batch, err := control.ReadBatch(in, args[0])
			if err != nil {
				return err
			}
			r, err := api.Apply(ctx, &apiv1.ApplyRequest{Changes: batch.Changes, DryRun: dryRun})
			var index int
			if n, _ := fmt.Sscanf(faultOf(err).GetField(), "changes[%d]", &index); n == 1 && index < len(batch.Lines) {
				err = fmt.Errorf("%s:%d: %s; nothing was changed", args[0], batch.Lines[index], faultOf(err).GetDescription())
			}
			if err != nil {
				return err
			}
			return c.result(asJSON{r}, func() {
				c.printf("%s: %d\n", map[bool]string{false: "changes made", true: "changes checked, and not made"}[dryRun], len(batch.Changes))
			})
		})
	cmd.Long = `Make the changes in a YAML or JSON file, in order, whole or not at all. "-" is standard input.`
	cmd.Example = `  - put_neighbor: {name: east, port: wan, mac: "02:00:00:00:00:02", snapp_id: 1}
  - put_route: {prefix: 198.51.100.0/24, neighbor: east}
  - delete_route: 203.0.113.0/24`
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "check the changes, and make none")
	return cmd
}

package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/client"
)

func (c *ctl) gateways() *cobra.Command {
	var length time.Duration
	cmd := c.lasting("gateways", "Show where the heaviest WRAP traffic comes from", arguments(0, 0), func(ctx context.Context, api *client.Client, _ []string) error {
		ctx, cancel := context.WithTimeout(ctx, max(length, 0)+c.timeout)
		defer cancel()
		r, err := api.SurveyGateways(ctx, &apiv1.SurveyGatewaysRequest{Duration: durationpb.New(length)})
		if err != nil {
			return err
		}
		return c.result(asJSON{r}, func() {
			seconds := r.GetDuration().AsDuration().Seconds()
			rates := func(packets, bytes uint64) []string {
				share := 100 * float64(bytes) / float64(max(r.GetBytes(), 1))
				return row(fmt.Sprintf("%.0f", float64(packets)/seconds), fmt.Sprintf("%.0f", float64(bytes)*8/1000/seconds), fmt.Sprintf("%.0f%%", share))
			}
			rows := [][]string{row("PATH", "TO", "PAIR", "PORT", "PACKETS/S", "KBPS", "SHARE")}
			for _, g := range r.GetGateways() {
				rows = append(rows, append(row(commas(g.GetPath()), g.GetTo(), g.GetPair(), g.GetPort()), rates(g.GetPackets(), g.GetBytes())...))
			}
			c.table(append(rows, append(row("all", "", "", ""), rates(r.GetPackets(), r.GetBytes())...))...)
		})
	})
	cmd.Long = "Count the WRAP that comes in, dropped or not, and show each path with a hundredth of the bytes or more.\n" +
		"`filter request` and `receive put` take a PATH as it is printed."
	cmd.Flags().DurationVar(&length, "for", time.Second, "how long to count, up to a minute")
	return cmd
}

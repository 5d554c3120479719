package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/client"
)

func (c *ctl) status() *cobra.Command {
	return c.command("status", "Show the forwarder and its ports", arguments(0, 0), func(ctx context.Context, api *client.Client, _ []string) error {
		s, err := api.GetStatus(ctx, &apiv1.GetStatusRequest{})
		if err != nil {
			return err
		}
		return c.result(asJSON{s}, func() {
			t := s.GetTables()
			c.table(row("version", s.GetVersion()), row("up for", time.Since(s.GetStartTime().AsTime()).Round(time.Second)),
				row("realm", s.GetRealm()), row("kernel", s.GetKernel()), row("workers", s.GetWorkers()), row("metrics", s.GetMetricsAddress()),
				row("neighbors", t.GetNeighbors()), row("routes", t.GetRoutes()), row("vnode rules", t.GetVnodeRules()),
				row("paths", t.GetPaths()), row("revocations", t.GetRevocations()))
			rows := [][]string{nil, row("PORT", "DRIVER", "LINK", "MAC", "ADDRESS", "MTU", "QUEUES", "MISSED")}
			for _, p := range s.GetPorts() {
				link := map[bool]string{true: "up", false: "down"}[p.GetUp()]
				rows = append(rows, row(p.GetName(), p.GetDriver(), link, p.GetMac(), p.GetAddress(), p.GetMtu(), p.GetQueues(), p.GetMissed()))
			}
			c.table(rows...)
		})
	})
}

func (c *ctl) health() *cobra.Command {
	return c.command("health", "Succeed if the forwarder is serving", arguments(0, 0), func(ctx context.Context, api *client.Client, _ []string) error {
		r, err := healthv1.NewHealthClient(api.Conn()).Check(ctx, &healthv1.HealthCheckRequest{})
		if err != nil {
			return err
		}
		if r.GetStatus() != healthv1.HealthCheckResponse_SERVING {
			return fmt.Errorf("the forwarder is %v", r.GetStatus())
		}
		return c.result(asJSON{r}, func() { c.printf("%v\n", r.GetStatus()) })
	})
}

func (c *ctl) counters() *cobra.Command {
	return c.command("counters", "Show packets, drops by reason, and the key cache", arguments(0, 0), func(ctx context.Context, api *client.Client, _ []string) error {
		r, err := api.GetCounters(ctx, &apiv1.GetCountersRequest{})
		if err != nil {
			return err
		}
		return c.result(asJSON{r}, func() {
			c.printTraffic(r)
			rows := [][]string{nil, row("WORKER", "KEY HITS", "KEY MISSES", "VNODE KEY MISSES", "WAITING")}
			for _, w := range r.GetWorkers() {
				rows = append(rows, row(w.GetWorker(), w.GetKeyHits(), w.GetKeyMisses(), w.GetVnodeKeyMisses(), w.GetWaiting()))
			}
			c.table(rows...)
			k := r.GetKeyCache()
			c.printf("\nkey cache: %d entries; %d derived, %d refused, %d evicted\n", k.GetEntries(), k.GetDerived(), k.GetRefused(), k.GetEvicted())
		})
	})
}

func (c *ctl) printTraffic(r *apiv1.GetCountersResponse) {
	sum := func(dropped map[string]uint64) (total uint64) {
		for _, n := range dropped {
			total += n
		}
		return total
	}
	rows := [][]string{row("PORT", "WORKER", "PROTOCOL", "RECEIVED", "TRANSMITTED", "DROPPED")}
	for _, t := range r.GetTraffic() {
		rows = append(rows, row(t.GetPort(), t.GetWorker(), t.GetProtocol(), t.GetReceivedPackets(), t.GetTransmittedPackets(), sum(t.GetDropped())))
	}
	c.table(append(rows, row("all", "", "", r.GetReceived(), r.GetTransmitted(), sum(r.GetDropped())))...)
	if len(r.GetDropped()) > 0 {
		rows = [][]string{nil, row("REASON", "DROPPED")}
		for _, reason := range mostFirst(r.GetDropped()) {
			rows = append(rows, row(reason, r.GetDropped()[reason]))
		}
		c.table(rows...)
	}
}

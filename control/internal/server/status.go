package server

import (
	"context"

	"google.golang.org/protobuf/types/known/timestamppb"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/internal/entry"
	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/internal/version"
)

func (s *service) GetStatus(context.Context, *apiv1.GetStatusRequest) (*apiv1.GetStatusResponse, error) {
	t := s.Forwarder.Tables()
	config := t.Config()
	r := &apiv1.GetStatusResponse{
		Version: version.String(), StartTime: timestamppb.New(s.started), Kernel: config.Kernel.String(),
		Workers: uint32(config.Workers), MetricsAddress: s.MetricsAddress, Tables: entry.Sizes(t.Sizes()),
	}
	if key := t.RealmKey(); key != nil {
		r.Realm = key.Name().String()
	}
	for i, c := range config.Ports {
		info, now := s.Ports[i].Info(), s.Ports[i].Status()
		p := &apiv1.PortStatus{
			Name: c.Name, Driver: info.Driver, Mac: info.MAC.String(), Mtu: uint32(c.MTU), Queues: uint32(info.Queues),
			Up: now.Up, Missed: now.Missed,
		}
		if c.Address.IsValid() {
			p.Address = c.Address.String()
		}
		r.Ports = append(r.Ports, p)
	}
	return r, nil
}

func (s *service) GetCounters(context.Context, *apiv1.GetCountersRequest) (*apiv1.GetCountersResponse, error) {
	c := s.Forwarder.Counters()
	total, k := c.Total(), c.KeyCache
	r := &apiv1.GetCountersResponse{
		Received: total.Received.Packets, Transmitted: total.Transmitted.Packets, Dropped: byName(total.Dropped),
		KeyCache: &apiv1.KeyCacheCounters{Entries: uint32(k.Entries), Derived: k.Derived, Refused: k.Refused, Evicted: k.Evicted},
	}
	for _, t := range c.Traffic {
		if t.Received.Packets+t.Transmitted.Packets > 0 || len(t.Dropped) > 0 {
			r.Traffic = append(r.Traffic, &apiv1.TrafficCounters{
				Worker: uint32(t.Worker), Port: t.Port, Protocol: t.Protocol,
				ReceivedPackets: t.Received.Packets, ReceivedBytes: t.Received.Bytes,
				TransmittedPackets: t.Transmitted.Packets, TransmittedBytes: t.Transmitted.Bytes, Dropped: byName(t.Dropped),
			})
		}
	}
	for id, w := range c.Workers {
		r.Workers = append(r.Workers, &apiv1.WorkerCounters{
			Worker: uint32(id), KeyHits: w.KeyHits, KeyMisses: w.KeyMisses, VnodeKeyMisses: w.VnodeKeyMisses, Waiting: uint32(w.Waiting),
		})
	}
	return r, nil
}

func byName(dropped map[drop.Reason]uint64) map[string]uint64 {
	named := make(map[string]uint64, len(dropped))
	for reason, n := range dropped {
		named[reason.String()] = n
	}
	return named
}

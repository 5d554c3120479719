package lab

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/dataplane/drop"
	"github.com/waymark-net/waymark/dataplane/port"
	"github.com/waymark-net/waymark/host"
	"github.com/waymark-net/waymark/internal/traffic"
	"github.com/waymark-net/waymark/wire"
)

const senderAddress, receiverAddress = "192.0.2.1", "198.51.100.1"

// A pinnedFlow is a SNAPP flow whose receiver hands each new embedding straight back to its sender.
type pinnedFlow struct {
	flow
	sender    *host.SNAPPSender
	embedding host.Embedding
}

// setUp pins a path from a host to the receiver, across so many routers.
func (d *demo) setUp(ctx context.Context, from string, routers int) (*pinnedFlow, error) {
	// Each router sees the same TTL whichever way a flow has come, so that it is not what tells them apart.
	s, err := host.NewSNAPPSender(host.SNAPPSenderConfig{
		Src: netip.MustParseAddr(senderAddress), Dst: netip.MustParseAddr(receiverAddress), TTL: uint8(60 + routers),
	})
	if err != nil {
		return nil, err
	}
	f := &pinnedFlow{sender: s}
	f.flow = flow{
		from: from, etherType: wire.EtherTypeIPv4, room: port.DefaultMTU - wire.IPv4HeaderLen - wire.SNAPPHeaderLen(routers),
		seal: func(payload []byte) ([]byte, error) { return s.Append(nil, traffic.Filler, payload) },
		open: func(packet []byte) ([]byte, error) {
			m, err := host.ReceiveSNAPP(packet)
			if m.Changed {
				f.embedding = m.Embedding
				s.Pin(m.Embedding)
			}
			return m.Payload, err
		},
	}
	if _, err := d.carry(ctx, &f.flow, [][]byte{nil}, nil); err != nil || len(f.embedding) != routers {
		return nil, errors.Join(err, errors.New("a SNAPP SETUP packet did not cross the network"))
	}
	return f, nil
}

func (d *demo) showSNAPP(ctx context.Context) error {
	f, err := d.setUp(ctx, sender, len(d.topology.forwarders))
	if err != nil {
		return err
	}
	if err := d.showCarrying(ctx, &f.flow); err != nil {
		return err
	}

	// The intruder's path starts at the middle router. Every segment of the splice is genuine.
	other, err := d.setUp(ctx, intruder, len(d.topology.forwarders)-1)
	if err != nil {
		return err
	}
	f.sender.Pin(slices.Concat(f.embedding[:1], other.embedding))
	spliced, err := f.seal([]byte("spliced"))
	if err != nil {
		return err
	}
	f.sender.Pin(f.embedding)
	if err := d.showAttack(ctx, "splice two paths", &f.flow, spliced, middle, drop.SNAPPBadAuthenticator); err != nil {
		return err
	}
	return d.showRotation(ctx, &f.flow, apiv1.KeyKind_KEY_KIND_SNAPP, nil, func() (segments []string) {
		for _, s := range f.embedding {
			segments = append(segments, s.String())
		}
		return segments
	})
}

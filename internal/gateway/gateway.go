// Package gateway is a host as a daemon. It carries ordinary IP packets between a TUN device and other gateways,
// each packet as one datagram of package host, and lets `waymark ping` share its link.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"sync"
	"time"

	"github.com/waymark-net/waymark/host"
	"github.com/waymark-net/waymark/internal/hostconfig"
)

// A device is a TUN device.
type device interface {
	io.ReadWriteCloser
	// SetMTU sets that of a prefix's route.
	SetMTU(prefix netip.Prefix, mtu int) error
}

// A Gateway is running.
type Gateway struct {
	*Station
	config  *hostconfig.Gateway
	device  device
	peers   []*peer
	drops   dropCounts
	failed  chan error
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// Start joins the network, for which it waits until the context ends, and makes the device with its addresses and routes. Those go when it is closed.
func Start(ctx context.Context, file string, logTo io.Writer) (*Gateway, error) {
	f, err := Check(file)
	if err != nil {
		return nil, err
	}
	s, err := join(ctx, file, f, logTo)
	if err != nil {
		return nil, err
	}
	g := &Gateway{Station: s, config: f.Gateway, failed: make(chan error, 2)}
	if g.device, err = openTUN(f); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	ctx, g.cancel = context.WithCancel(context.WithoutCancel(ctx))
	for _, p := range f.Gateway.Peers {
		g.peers = append(g.peers, g.startPeer(ctx, p))
	}
	g.running.Go(func() { g.failed <- g.outbound() })
	g.running.Go(func() { g.failed <- g.inbound() })
	g.log.Info("carrying", "realm", f.Key.Name(), "device", f.Gateway.Device, "peers", len(g.peers), "socket", f.Socket)
	return g, nil
}

// Check reads the file of a gateway.
func Check(file string) (*hostconfig.File, error) {
	f, err := hostconfig.Load(file)
	if err == nil && f.Gateway == nil {
		err = errors.New(file + ": gateway is missing, with its addresses and peers")
	}
	return f, err
}

// Failed yields an error if the device or the link is lost.
func (g *Gateway) Failed() <-chan error { return g.failed }

// Close stops the gateway.
func (g *Gateway) Close() error {
	g.cancel()
	err := errors.Join(g.Station.Close(), g.device.Close())
	g.running.Wait()
	arrived := g.conn.Counters()
	g.log.Info("stopped", "received", arrived.Received, "overflowed", arrived.Overflowed, "replayed", arrived.Replayed, "refused", arrived.Refused, "dropped", g.drops.read())
	return err
}

func (g *Gateway) ownerOf(addr netip.Addr) *peer {
	if i, owned := g.config.Owners.Lookup(addr); owned {
		return g.peers[i]
	}
	return nil
}

func (g *Gateway) outbound() error {
	for buffer := make([]byte, host.MaxDatagram); ; {
		n, err := g.device.Read(buffer)
		if err != nil {
			return fmt.Errorf("device %s: %w", g.config.Device, err)
		}
		_, dst := addresses(buffer[:n])
		if p := g.ownerOf(dst); p != nil {
			p.send(buffer[:n])
		} else if !dst.IsMulticast() { // Linux sends a few of those to any new device
			g.drop("no_peer", "to", dst)
		}
	}
}

func (g *Gateway) inbound() error {
	for buffer := make([]byte, host.MaxDatagram); ; {
		n, addr, err := g.conn.ReadFrom(buffer)
		if err != nil {
			return err
		}
		from, _ := addr.(host.Addr)
		src, _ := addresses(buffer[:n])
		if p := g.ownerOf(src); p != nil {
			p.receive(buffer[:n], from.Realm)
		} else {
			g.drop("wrong_source", "from", src, "realm", from.Realm)
		}
	}
}

// addresses returns those of an IP packet, which are invalid if it is none.
func addresses(packet []byte) (src, dst netip.Addr) {
	switch {
	case len(packet) >= 20 && packet[0]>>4 == 4:
		return netip.AddrFrom4([4]byte(packet[12:])), netip.AddrFrom4([4]byte(packet[16:]))
	case len(packet) >= 40 && packet[0]>>4 == 6:
		return netip.AddrFrom16([16]byte(packet[8:])), netip.AddrFrom16([16]byte(packet[24:]))
	}
	return netip.Addr{}, netip.Addr{}
}

// drop counts a packet, and logs one for each reason every few seconds.
func (g *Gateway) drop(reason string, details ...any) {
	if total, due := g.drops.add(reason); due {
		g.log.Warn("dropped a packet", append([]any{"reason", reason, "so_far", total}, details...)...)
	}
}

type dropCounts struct {
	mu     sync.Mutex
	counts map[string]uint64
	logged map[string]time.Time
}

func (d *dropCounts) add(reason string) (total uint64, due bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.counts == nil {
		d.counts, d.logged = map[string]uint64{}, map[string]time.Time{}
	}
	d.counts[reason]++
	if due = time.Since(d.logged[reason]) > 5*time.Second; due {
		d.logged[reason] = time.Now()
	}
	return d.counts[reason], due
}

func (d *dropCounts) read() map[string]uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.counts)
}

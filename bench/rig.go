package bench

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/waymark-net/waymark/dataplane"
	"github.com/waymark-net/waymark/dataplane/port"
	"github.com/waymark-net/waymark/dataplane/port/dpdk"
	"github.com/waymark-net/waymark/dataplane/port/memory"
	"github.com/waymark-net/waymark/internal/pcapfile"
)

const (
	// DPDKMemoryMB is how much memory a DPDK runtime should have for a [Rig]. Only what is used counts.
	DPDKMemoryMB = 4096
	// maxLoopBytes is the limit on the traffic that a run loops over, which is all held in memory.
	maxLoopBytes = 1 << 30
	// spareBuffers is what one worker can need, beside those that hold the traffic.
	spareBuffers = dataplane.DefaultSlowPathPackets + 1024
)

// A Rig feeds a forwarder the same capture over and over, as fast as it polls, and discards what it
// transmits. Each frame is copied into a fresh buffer, as a network card would write it.
type Rig struct {
	// DPDK, if set, has this done by DPDK's pcap driver with infinite_rx=1. Otherwise it is done in Go.
	DPDK *dpdk.Runtime
	// Kernel names the crypto kernel. Empty means the best.
	Kernel string
	// Profile, if set, gets a CPU profile of each run once it is warm.
	Profile io.Writer

	// DPDK never frees a pool, so the last one is used again if it will do.
	pool         port.Pool
	buffers, mtu int
}

func (r *Rig) open(capture string, s Scenario) (port.Pool, port.Port, error) {
	if r.DPDK == nil {
		frames, err := readFrames(capture)
		pool := memory.NewPool(spareBuffers, s.mtu())
		return pool, memory.Loop(memory.End{Pool: pool, MAC: ownMAC()}, frames), err
	}
	if buffers := s.Packets + spareBuffers; buffers > r.buffers || s.mtu() != r.mtu {
		pool, err := r.DPDK.NewPool(buffers, s.mtu())
		if err != nil {
			return nil, nil, err
		}
		r.pool, r.buffers, r.mtu = pool, buffers, s.mtu()
	}
	device, err := pcapDevice(capture)
	if err != nil {
		return nil, nil, err
	}
	p, err := r.DPDK.Open(r.pool, dpdk.Config{Device: device, MTU: s.mtu(), MAC: ownMAC()})
	return r.pool, p, err
}

func pcapDevice(capture string) (string, error) {
	if strings.ContainsAny(capture, ",=") {
		return "", fmt.Errorf("DPDK cannot open %s, which has a comma or an equals sign; set TMPDIR to another directory", capture)
	}
	return "net_pcap0,rx_pcap=" + capture + ",infinite_rx=1", nil
}

func readFrames(capture string) (frames [][]byte, err error) {
	f, err := os.Open(capture)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	r, err := pcapfile.NewReader(f)
	for err == nil {
		var p pcapfile.Packet
		if p, err = r.Next(); err == nil {
			frames = append(frames, slices.Clone(p.Data))
		}
	}
	if errors.Is(err, io.EOF) {
		return frames, nil
	}
	return nil, err
}

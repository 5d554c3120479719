package lab

import (
	"slices"

	"github.com/waymark-net/waymark/dataplane/port"
	"github.com/waymark-net/waymark/wire"
)

// window is the most packets that a host has under way, which is less than any queue holds.
const window = 128

// An attachment is a host's end of a link.
type attachment struct {
	end
	pool  port.Pool
	port  port.Port
	queue port.Queue
}

func newAttachment(e end, pool port.Pool, p port.Port) *attachment {
	return &attachment{e, pool, p, p.Queue(0)}
}

// send frames packets for the forwarder at the other end, and returns how many the link took.
func (a *attachment) send(t wire.EtherType, packets [][]byte) int {
	buffers := make([]port.Packet, len(packets))
	buffers = buffers[:a.pool.Alloc(buffers)]
	for i := range buffers {
		buffers[i].Set(wire.AppendEthernet(nil, a.peerMAC, a.mac, t, packets[i]))
	}
	sent := a.queue.Transmit(buffers)
	a.pool.Free(buffers[sent:])
	return sent
}

// receive returns what the frames that have arrived for this host carry.
func (a *attachment) receive() (packets [][]byte) {
	buffers := make([]port.Packet, window)
	buffers = buffers[:a.queue.Receive(buffers)]
	for _, b := range buffers {
		if frame, err := wire.ParseEthernet(b.Bytes()); err == nil && *frame.Dst() == a.mac {
			packets = append(packets, slices.Clone(frame.Payload()))
		}
	}
	a.pool.Free(buffers)
	return packets
}

package memory

import "github.com/waymark-net/waymark/dataplane/port"

// Loop returns a port with one queue that receives copies of frames, over and over, as fast as it
// is polled. It discards what it transmits. With no frames it only discards.
func Loop(e End, frames [][]byte) port.Port { return &loop{End: e, frames: frames} }

type loop struct {
	End
	frames [][]byte
	next   int
}

func (l *loop) Info() port.Info      { return port.Info{Driver: "memory", MAC: l.MAC, Queues: 1} }
func (l *loop) Queue(int) port.Queue { return l }
func (*loop) Status() port.Status    { return port.Status{Up: true} }
func (*loop) Close() error           { return nil }

func (l *loop) Receive(packets []port.Packet) int {
	if len(l.frames) == 0 {
		return 0
	}
	n := l.Pool.Alloc(packets)
	for i := range n {
		packets[i].Set(l.frames[l.next])
		if l.next++; l.next == len(l.frames) {
			l.next = 0
		}
	}
	return n
}

func (l *loop) Transmit(packets []port.Packet) int {
	l.Pool.Free(packets)
	return len(packets)
}

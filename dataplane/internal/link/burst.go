package link

import (
	"encoding/binary"

	"github.com/waymark-net/waymark/dataplane/internal/lookup"
	"github.com/waymark-net/waymark/dataplane/internal/stage"
	"github.com/waymark-net/waymark/wire"
)

// Nearly all frames are alike, and the loops here predict them as TCP predicts its headers. Each makes
// no call, so that its state stays in registers, and stops at the first frame that is not as usual.
// They decide nothing: such a frame goes through unwrap or Wrap, which have the whole of the rules.

// usualLen is how much of a frame the prediction looks at.
const usualLen = wire.EthernetLen + wire.IPv4HeaderLen

// Unwrap turns the first n frames into packets, counts them, and sorts them by protocol. One that is
// in no list has its reason to be dropped.
func (f *Interface) Unwrap(a *stage.Arrivals, n int) {
	a.Tally = stage.Tally{}
	for i := f.unwrapUsual(a, 0, n); i < n; i = f.unwrapUsual(a, i+1, n) {
		p := &a.Packets[i]
		p.Reset(&a.Frames[i], f.ID)
		if f.unwrap(p) {
			a.Sorted[p.Protocol].Add(p)
		}
		a.Tally.Add(p.Protocol, a.Frames[i].Len)
	}
}

func (f *Interface) unwrapUsual(a *stage.Arrivals, i, n int) int {
	own, mask := lookup.MACWord(&f.MAC), uint64(1<<48-1)
	if f.Promiscuous {
		mask = 0
	}
	for frames := a.Frames[:n]; uint(i) < uint(len(frames)); i++ {
		frame := &frames[i]
		length := int(frame.Len) - wire.EthernetLen
		if length < wire.IPv4HeaderLen || length > f.MTU || frame.Cut {
			break
		}
		at := int(frame.Offset)
		head := wire.Ethernet(frame.Buffer[at : at+usualLen : at+usualLen][:usualLen])
		if (binary.LittleEndian.Uint64(head)^own)&mask != 0 {
			break
		}
		protocol := stage.ICING
		if head.Type() != wire.EtherTypeICING {
			ip := wire.IPv4(head[wire.EthernetLen:])
			total := ip.TotalLen()
			if head.Type() != wire.EtherTypeIPv4 || ip.Protocol() != wire.ProtocolSNAPP || total < wire.IPv4HeaderLen || total > length ||
				!wire.IsPlainIPv4((*[wire.IPv4HeaderLen]byte)(ip)) {
				break
			}
			protocol, length = stage.SNAPP, total
		}
		p := &a.Packets[i]
		p.Reset(frame, f.ID)
		p.Offset, p.Len = uint16(at+wire.EthernetLen), uint16(length)
		p.Protocol, p.Sender = protocol, lookup.LinkSender(f.ID, head.Src())
		a.Sorted[protocol].Add(p)
		a.Tally.Add(protocol, frame.Len)
	}
	return i
}

// WrapUsual frames the leading packets that go to neighbors on this link, adds them to out, and
// returns how many they were.
func (f *Interface) WrapUsual(packets []stage.Packet, out *stage.Departures) int {
	// The source address and the type, which are the last eight bytes of the header.
	var ends [stage.Protocols]uint64
	ends[stage.ICING], ends[stage.SNAPP] = f.headerEnd(wire.EtherTypeICING), f.headerEnd(wire.EtherTypeIPv4)
	first, n := out.N, out.N
	for i := range packets {
		p := &packets[i]
		next, at, protocol := p.Next, int(p.Offset)-wire.EthernetLen, p.Protocol
		if next == nil || next.Port != f.ID || next.UDP.IsValid() || int(p.Len) > f.MTU || at < 0 {
			break
		}
		header := (*[wire.EthernetLen]byte)(p.Buffer[at : at+wire.EthernetLen : at+wire.EthernetLen])
		*wire.Ethernet(header[:]).Dst() = next.MAC
		binary.LittleEndian.PutUint64(header[len(wire.MAC{}):], ends[protocol])
		frame, length := &out.Frames[n], p.Len+wire.EthernetLen
		frame.Buffer, frame.Handle, frame.Offset, frame.Len, out.Protocols[n] = p.Buffer, p.Handle, uint16(at), length, protocol
		out.Tally.Add(protocol, length)
		n++
	}
	out.N = n
	return n - first
}

func (f *Interface) headerEnd(t wire.EtherType) uint64 {
	return lookup.MACWord(&f.MAC) | uint64(t>>8)<<48 | uint64(t)<<56
}

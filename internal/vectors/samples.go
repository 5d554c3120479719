package vectors

import "github.com/waymark-net/waymark/wire"

// SNAPPSamples returns a header and a payload for each type of SNAPP packet, in order. They parse, and their
// bytes count upward, but no router would accept them.
func SNAPPSamples() (samples []wire.SNAPP) {
	const protocol, certificateLen = 200, 3
	for t := range wire.SNAPPReply + 1 {
		n := t.HeaderLen(2) + certificateLen + 5
		p := make(wire.SNAPP, n)
		for i := range p {
			p[i] = byte(i + 1)
		}
		p.SetType(t)
		p[1], p[2], p[3] = protocol, 1, 2
		switch t {
		case wire.SNAPPAccountableSetup:
			p.Covered()[0], p.Covered()[1] = 0, certificateLen
		case wire.SNAPPAccountableUse:
			p.Covered()[0] = protocol
		}
		samples = append(samples, p)
	}
	return samples
}

package wire

import "encoding/binary"

// Constants of the format of a [WRAPProbe].
const (
	WRAPProbeVersion = 1
	// WRAPProbeLen is the length of a question and of its answer alike, so that answering amplifies nothing.
	WRAPProbeLen = 24
)

const wrapProbeQuestion, wrapProbeAnswer = 1, 2

// A WRAPProbe measures a path (§3.1 of the paper). It is UDP in WRAP, to and from [WRAPProbePort].
type WRAPProbe struct {
	// Answer is set by the relay that sends it back, which changes nothing else.
	Answer bool
	// Label tells the asker which of its paths this is.
	Label uint32
	// Nonce is random, so that only those on the path can answer.
	Nonce [16]byte
}

// ParseWRAPProbe reads a whole UDP payload. It ignores the two reserved bytes.
func ParseWRAPProbe(b []byte) (WRAPProbe, error) {
	switch {
	case len(b) > 0 && b[0] != WRAPProbeVersion:
		return WRAPProbe{}, ErrVersion
	case len(b) < WRAPProbeLen:
		return WRAPProbe{}, ErrTruncated
	case len(b) > WRAPProbeLen:
		return WRAPProbe{}, ErrLength
	case b[1] != wrapProbeQuestion && b[1] != wrapProbeAnswer:
		return WRAPProbe{}, ErrType
	}
	return WRAPProbe{Answer: b[1] == wrapProbeAnswer, Label: binary.BigEndian.Uint32(b[4:]), Nonce: [16]byte(b[8:])}, nil
}

// Append appends the probe to b.
func (p WRAPProbe) Append(b []byte) []byte {
	kind := byte(wrapProbeQuestion)
	if p.Answer {
		kind = wrapProbeAnswer
	}
	return append(binary.BigEndian.AppendUint32(append(b, WRAPProbeVersion, kind, 0, 0), p.Label), p.Nonce[:]...)
}

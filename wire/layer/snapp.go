package layer

import (
	"fmt"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/waymark-net/waymark/wire"
)

// SNAPP is a decoded SNAPP header.
type SNAPP struct {
	layers.BaseLayer
	Type         wire.SNAPPType
	NextProtocol wire.IPProtocol
	Pointer      uint8
	S            wire.Segment
	Segments     []wire.Segment
}

// LayerType implements [gopacket.Layer].
func (*SNAPP) LayerType() gopacket.LayerType { return TypeSNAPP }

// CanDecode implements [gopacket.DecodingLayer].
func (*SNAPP) CanDecode() gopacket.LayerClass { return TypeSNAPP }

// NextLayerType implements [gopacket.DecodingLayer].
func (l *SNAPP) NextLayerType() gopacket.LayerType { return typeOf(l.NextProtocol) }

// DecodeFromBytes implements [gopacket.DecodingLayer].
func (l *SNAPP) DecodeFromBytes(data []byte, feedback gopacket.DecodeFeedback) error {
	p, err := wire.ParseSNAPP(data)
	if err != nil {
		return failed(fmt.Errorf("SNAPP: %w", err), feedback)
	}
	*l = SNAPP{
		BaseLayer:    layers.BaseLayer{Contents: p[:wire.SNAPPHeaderLen(p.Count())], Payload: p.Payload()},
		Type:         p.Type(),
		NextProtocol: p.NextProtocol(),
		Pointer:      uint8(p.Pointer()),
		S:            p.S(),
		Segments:     p.Segments(),
	}
	return nil
}

// SerializeTo implements [gopacket.SerializableLayer].
func (l *SNAPP) SerializeTo(b gopacket.SerializeBuffer, _ gopacket.SerializeOptions) error {
	header, err := wire.AppendSNAPP(nil, l.Type, l.NextProtocol, l.Segments, nil)
	if err != nil {
		return err
	}
	wire.SNAPP(header).SetPointer(int(l.Pointer))
	wire.SNAPP(header).SetS(l.S)
	return prepend(b, header)
}

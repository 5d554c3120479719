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

	// These are for the types that have them. Attachments has what each slot holds after its segment.
	Attachments            [][]byte
	Flags                  wire.SNAPPFlags
	FlowID                 wire.FlowID
	SealedAddress          wire.SealedAddress
	SenderID               wire.SenderID
	Signature, Certificate []byte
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
	t := p.Type()
	*l = SNAPP{BaseLayer: layers.BaseLayer{Contents: p[:p.HeaderLen()], Payload: p.Payload()}, Type: t, NextProtocol: p.NextProtocol(), Segments: p.Segments()}
	if t != wire.SNAPPFlowOnly {
		l.Pointer, l.S = uint8(p.Pointer()), p.S()
	}
	for i := 0; t.SlotLen() > wire.SegmentLen && i < p.Count(); i++ {
		l.Attachments = append(l.Attachments, p.Attachment(i))
	}
	if t.HasFlags() {
		l.Flags = *p.Flags()
	}
	if t == wire.SNAPPAccountableSetup {
		l.Signature, l.Certificate = p.Signature(), p.Certificate()
	}
	copy(l.identity(p))
	return nil
}

// identity returns the field that names the flow or the sender, if the type has one, in l and in a header.
func (l *SNAPP) identity(p wire.SNAPP) (own, inHeader []byte) {
	switch {
	case l.Type.Variant() == wire.SNAPPCached:
		return l.FlowID[:], p.FlowID()[:]
	case l.Type.Variant() == wire.SNAPPAnonymous:
		return l.SealedAddress[:], p.SealedAddress()[:]
	case l.Type == wire.SNAPPAccountableUse:
		return l.SenderID[:], p.SenderID()[:]
	}
	return nil, nil
}

// SerializeTo implements [gopacket.SerializableLayer].
func (l *SNAPP) SerializeTo(b gopacket.SerializeBuffer, _ gopacket.SerializeOptions) error {
	header, err := wire.AppendSNAPP(nil, l.Type, l.NextProtocol, l.Segments, nil)
	if l.Type == wire.SNAPPAccountableSetup {
		header, err = wire.AppendAccountableSetup(nil, l.NextProtocol, l.Segments, l.Certificate, nil)
	}
	if err != nil {
		return err
	}
	p := wire.SNAPP(header)
	p.SetPointer(int(l.Pointer))
	p.SetS(l.S)
	for i := range min(len(l.Attachments), len(l.Segments)) {
		copy(p.Attachment(i), l.Attachments[i])
	}
	if l.Type.HasFlags() {
		*p.Flags() = l.Flags
	}
	if l.Type == wire.SNAPPAccountableSetup {
		copy(p.Signature(), l.Signature)
	}
	own, inHeader := l.identity(p)
	copy(inHeader, own)
	return prepend(b, header)
}

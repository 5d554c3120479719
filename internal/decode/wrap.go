package decode

import (
	"fmt"
	"net/netip"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/waymark-net/waymark/wire"
	"github.com/waymark-net/waymark/wire/layer"
)

// WRAP is a WRAP header, and those within it.
type WRAP struct {
	// Reverse starts with the sender, and Forward ends with the receiver. The IP source and destination lie between them.
	Reverse       []netip.Addr    `json:"reverse_path"`
	Forward       []netip.Addr    `json:"forward_path"`
	Protocol      wire.IPProtocol `json:"protocol"`
	PayloadLength int             `json:"payload_length"`

	Piece  *Piece  `json:"piece,omitempty"`
	UDP    *Ports  `json:"udp,omitempty"`
	TCP    *Ports  `json:"tcp,omitempty"`
	Probe  *Probe  `json:"probe,omitempty"`
	Filter *Filter `json:"filter,omitempty"`
}

// Piece is the header of a piece within WRAP.
type Piece struct {
	ID       uint16          `json:"id"`
	Offset   uint16          `json:"offset"`
	More     bool            `json:"more"`
	Protocol wire.IPProtocol `json:"protocol"`
}

func (w *WRAP) next(l gopacket.DecodingLayer) gopacket.DecodingLayer {
	switch next := l.NextLayerType(); {
	case w.UDP != nil, w.TCP != nil:
	case next == layer.TypeWRAPFragment:
		return &layer.WRAPFragment{}
	case next == layers.LayerTypeUDP:
		return &layers.UDP{}
	case next == layers.LayerTypeTCP:
		return &layers.TCP{}
	}
	return nil
}

func (w *WRAP) add(decoded gopacket.DecodingLayer) error {
	switch l := decoded.(type) {
	case *layer.WRAPFragment:
		w.Piece = &Piece{l.ID, l.Offset, l.More, l.NextProtocol}
	case *layers.UDP:
		w.UDP = &Ports{uint16(l.SrcPort), uint16(l.DstPort)}
		return w.addMessage(l.Payload)
	case *layers.TCP:
		w.TCP = &Ports{uint16(l.SrcPort), uint16(l.DstPort)}
	}
	return nil
}

func (w *WRAP) String() string {
	text := fmt.Sprintf("WRAP reverse path %v, forward path %v, %d B of protocol %d", w.Reverse, w.Forward, w.PayloadLength, w.Protocol)
	if p := w.Piece; p != nil {
		if text += fmt.Sprintf("  piece of %d at %d, protocol %d", p.ID, p.Offset, p.Protocol); p.More {
			text += ", more follow"
		}
	}
	text += describePorts(w.UDP, w.TCP)
	if w.Filter != nil {
		text += "\n    " + w.Filter.String()
	}
	if w.Probe != nil {
		text += "\n    " + w.Probe.String()
	}
	return text
}

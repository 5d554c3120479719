package pcapfile

import (
	"bufio"
	"encoding/binary"
	"io"
	"math"
)

// More of the pcapng format.
const (
	commentOption = 1
	nameOption    = 2 // of an interface
	flagsOption   = 2 // of a packet

	inbound, outbound = 1, 2
)

// A Note is what a capture says of a packet beside its bytes.
type Note struct {
	Interface, Comment string
	Outbound           bool
}

// A NoteWriter writes Ethernet frames as pcapng, with notes, which gopacket's writer cannot.
type NoteWriter struct {
	out        *bufio.Writer
	interfaces map[string]uint32
}

var littleEndian = binary.LittleEndian

// NewNoteWriter starts a capture.
func NewNoteWriter(out io.Writer) *NoteWriter {
	w := &NoteWriter{bufio.NewWriterSize(out, 64<<10), map[string]uint32{}}
	const version, unknownLength = 1, math.MaxUint64
	w.block(littleEndian.Uint32([]byte(sectionMagic)), littleEndian.AppendUint64(words(byteOrderMagic, version), unknownLength))
	return w
}

// Write adds a frame. [NoteWriter.Flush] reports any failure.
func (w *NoteWriter) Write(p Packet, n Note) {
	id, known := w.interfaces[n.Interface]
	if !known {
		const nanoseconds = "\x09"
		id = uint32(len(w.interfaces))
		w.interfaces[n.Interface] = id
		w.block(interfaceBlock, option(option(option(words(uint32(LinkEthernet), 0), nameOption, n.Interface), resolutionOption, nanoseconds), 0, ""))
	}
	ticks, flags := uint64(p.Time.UnixNano()), uint32(inbound)
	if n.Outbound {
		flags = outbound
	}
	body := pad(append(words(id, uint32(ticks>>32), uint32(ticks), uint32(len(p.Data)), uint32(p.Length)), p.Data...))
	if body = option(body, flagsOption, string(words(flags))); n.Comment != "" {
		body = option(body, commentOption, n.Comment)
	}
	w.block(enhancedBlock, option(body, 0, ""))
}

// Flush writes out what is buffered.
func (w *NoteWriter) Flush() error { return w.out.Flush() }

func (w *NoteWriter) block(kind uint32, body []byte) {
	size := uint32(12 + len(body))
	_, _ = w.out.Write(littleEndian.AppendUint32(append(words(kind, size), body...), size)) // the buffer keeps the error
}

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = littleEndian.AppendUint32(b, v)
	}
	return b
}

func option(b []byte, code uint16, value string) []byte {
	value = value[:min(len(value), math.MaxUint16)]
	return pad(append(littleEndian.AppendUint32(b, uint32(len(value))<<16|uint32(code)), value...))
}

func pad(b []byte) []byte { return append(b, make([]byte, -len(b)&3)...) }

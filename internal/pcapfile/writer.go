package pcapfile

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"path/filepath"
	"strings"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/waymark-net/waymark/internal/atomicfile"
)

// A Writer writes Ethernet frames to a file.
type Writer struct {
	write func(gopacket.CaptureInfo, []byte) error
	flush func() error
}

// NewWriter starts a capture in a file. It is pcapng if the name says so. Otherwise it is classic
// pcap with microseconds, the one format that every tool loads.
func NewWriter(out io.Writer, name string) (*Writer, error) {
	if strings.EqualFold(filepath.Ext(name), ".pcapng") {
		w, err := pcapgo.NewNgWriter(out, layers.LinkTypeEthernet)
		return &Writer{w.WritePacket, w.Flush}, err
	}
	buffered := bufio.NewWriterSize(out, 64<<10)
	w := pcapgo.NewWriter(buffered)
	return &Writer{w.WritePacket, buffered.Flush}, w.WriteFileHeader(65535, layers.LinkTypeEthernet)
}

// Write adds a frame.
func (w *Writer) Write(t time.Time, frame []byte) error {
	if t.IsZero() {
		t = time.Unix(0, 0) // gopacket would write the present time
	}
	return w.write(gopacket.CaptureInfo{Timestamp: t, CaptureLength: len(frame), Length: len(frame)}, frame)
}

// Flush writes out what is buffered.
func (w *Writer) Flush() error { return w.flush() }

// MayReplace fails if path is a file, and not a capture.
func MayReplace(path string) error {
	return atomicfile.MayReplace(path, "a capture", func(r io.Reader) bool {
		_, err := NewReader(r)
		return !errors.Is(err, ErrNotCapture)
	})
}

// WriteFile writes frames to a capture, a microsecond apart. The file appears whole, or not at
// all if there is an error or ctx ends.
func WriteFile(ctx context.Context, path string, frames iter.Seq[[]byte]) error {
	return atomicfile.Write(path, 0o644, func(out io.Writer) error {
		w, err := NewWriter(out, path)
		if err != nil {
			return err
		}
		t := time.Unix(0, 0)
		for frame := range frames {
			if err := cmp.Or(ctx.Err(), w.Write(t, frame)); err != nil {
				return err
			}
			t = t.Add(time.Microsecond)
		}
		return w.Flush()
	})
}

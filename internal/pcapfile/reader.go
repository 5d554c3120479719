// Package pcapfile reads captures: pcap and pcapng, in either byte order, gzipped or not.
//
// gopacket's readers are not used, because they take link types modulo 256 and allocate whatever
// size a file claims.
package pcapfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"time"
)

// MaxPacket is the limit on the size of a captured packet. It is that of libpcap.
const MaxPacket = 256 << 10

var (
	// ErrNotCapture means that a file does not start as a capture does.
	ErrNotCapture = errors.New("not a capture in pcap or pcapng format")
	// ErrCutShort ends a file that stops in the middle of a record.
	ErrCutShort = errors.New("the capture is cut short in the middle of a packet")
)

// A Packet is one captured packet.
type Packet struct {
	Time time.Time
	Link LinkType
	Data []byte // valid until the next is read
	// Length is the size on the wire, which is more than that of Data if the capture cut it.
	Length int
}

// A Reader reads the packets of a capture in order.
type Reader struct {
	next  func() (Packet, error)
	count int
}

// NewReader reads the header of a capture.
func NewReader(r io.Reader) (*Reader, error) {
	in := &source{Reader: bufio.NewReaderSize(r, 64<<10)}
	if magic, _ := in.Peek(2); bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		unzipped, err := gzip.NewReader(in.Reader)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrNotCapture, err)
		}
		in = &source{Reader: bufio.NewReaderSize(unzipped, 64<<10)}
	}
	magic, err := in.Peek(4)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, ErrNotCapture
	case err != nil:
		return nil, err
	case string(magic) == sectionMagic:
		return &Reader{next: (&pcapng{in: in}).next}, nil
	}
	c, err := newClassic(in)
	if err != nil {
		return nil, err
	}
	return &Reader{next: c.next}, nil
}

// Next returns the next packet, or [io.EOF] after the last.
func (r *Reader) Next() (Packet, error) {
	p, err := r.next()
	switch {
	case errors.Is(err, io.EOF):
		return p, io.EOF
	case err != nil:
		return p, fmt.Errorf("after %d packets: %w", r.count, err)
	}
	r.count++
	return p, nil
}

// A source reads records into a buffer that it reuses.
type source struct {
	*bufio.Reader
	buffer []byte
}

// header reads the start of a record, before which the file may end.
func (s *source) header(n int) ([]byte, error) {
	if _, err := s.Peek(1); errors.Is(err, io.EOF) {
		return nil, io.EOF
	}
	return s.body(n)
}

func (s *source) body(n int) ([]byte, error) {
	if n > cap(s.buffer) {
		s.buffer = make([]byte, n)
	}
	_, err := io.ReadFull(s, s.buffer[:n])
	return s.buffer[:n], cutShort(err)
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrCutShort
	}
	return err
}

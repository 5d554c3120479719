package pcapfile

import (
	"encoding/binary"
	"fmt"
	"time"
)

// classic reads the pcap format (draft-ietf-opsawg-pcap).
type classic struct {
	in    *source
	order binary.ByteOrder
	tick  time.Duration
	link  LinkType
}

func newClassic(in *source) (*classic, error) {
	ticks := map[uint32]time.Duration{0xa1b2c3d4: time.Microsecond, 0xa1b23c4d: time.Nanosecond}
	magic, _ := in.Peek(4)
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if tick := ticks[order.Uint32(magic)]; tick != 0 {
			header, err := in.body(24)
			// The upper half of the link type's word holds flags.
			return &classic{in, order, tick, LinkType(order.Uint32(header[20:]))}, err
		}
	}
	return nil, ErrNotCapture
}

func (c *classic) next() (Packet, error) {
	h, err := c.in.header(16)
	if err != nil {
		return Packet{}, err
	}
	p := Packet{
		Time:   time.Unix(int64(c.order.Uint32(h)), int64(c.order.Uint32(h[4:]))*int64(c.tick)),
		Link:   c.link,
		Length: int(c.order.Uint32(h[12:])),
	}
	size := c.order.Uint32(h[8:])
	if size > MaxPacket {
		return Packet{}, tooLarge(size)
	}
	p.Data, err = c.in.body(int(size))
	return p, err
}

func tooLarge(size uint32) error {
	return fmt.Errorf("the capture is damaged: it claims a packet of %d bytes, and the limit is %d", size, MaxPacket)
}

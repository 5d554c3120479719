package pcapfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"time"
)

// Of the pcapng format (draft-ietf-opsawg-pcapng).
const (
	sectionMagic   = "\n\r\r\n"
	byteOrderMagic = 0x1a2b3c4d

	interfaceBlock = 1
	obsoleteBlock  = 2
	simpleBlock    = 3
	enhancedBlock  = 6

	resolutionOption = 9
	offsetOption     = 14

	maxBlock      = MaxPacket + 128<<10 // leaves room for options
	maxInterfaces = 65536
)

var errBlock = errors.New("the capture is damaged: a pcapng block is inconsistent")

type pcapng struct {
	in         *source
	order      binary.ByteOrder
	interfaces []ngInterface // of the current section
}

type ngInterface struct {
	link      LinkType
	snapLen   uint32
	perSecond uint64
	offset    int64
}

func (f *pcapng) next() (Packet, error) {
	for {
		kind, body, err := f.block()
		switch {
		case err != nil:
			return Packet{}, err
		case kind == interfaceBlock:
			if err := f.addInterface(body); err != nil {
				return Packet{}, err
			}
		case kind == simpleBlock:
			return f.simplePacket(body)
		case kind == enhancedBlock, kind == obsoleteBlock:
			return f.packet(kind, body)
		}
	}
}

// block reads a block. It skips the body of a kind that says nothing of packets.
func (f *pcapng) block() (kind uint32, body []byte, err error) {
	h, err := f.in.header(8)
	if err != nil {
		return 0, nil, err
	}
	if string(h[:4]) == sectionMagic {
		if err := f.startSection(); err != nil {
			return 0, nil, err
		}
	}
	kind, size := f.order.Uint32(h), f.order.Uint32(h[4:])
	switch {
	case size < 12 || size%4 != 0 || size > 1<<30:
		return 0, nil, errBlock
	case kind != interfaceBlock && kind != obsoleteBlock && kind != simpleBlock && kind != enhancedBlock:
		_, err := f.in.Discard(int(size) - 8)
		return kind, nil, cutShort(err)
	case size > maxBlock:
		return 0, nil, tooLarge(size)
	}
	if body, err = f.in.body(int(size) - 8); err != nil {
		return 0, nil, err
	}
	if f.order.Uint32(body[len(body)-4:]) != size {
		return 0, nil, errBlock
	}
	return kind, body[:len(body)-4], nil
}

func (f *pcapng) startSection() error {
	magic, err := f.in.Peek(4)
	switch {
	case err != nil:
		return cutShort(err)
	case binary.LittleEndian.Uint32(magic) == byteOrderMagic:
		f.order = binary.LittleEndian
	case binary.BigEndian.Uint32(magic) == byteOrderMagic:
		f.order = binary.BigEndian
	default:
		return ErrNotCapture
	}
	f.interfaces = nil
	return nil
}

func (f *pcapng) addInterface(body []byte) error {
	if len(body) < 8 {
		return errBlock
	}
	if len(f.interfaces) == maxInterfaces {
		return fmt.Errorf("the capture has over %d interfaces", maxInterfaces)
	}
	i := ngInterface{link: LinkType(f.order.Uint16(body)), snapLen: f.order.Uint32(body[4:]), perSecond: 1e6}
	for options := body[8:]; len(options) >= 4; {
		code, size := f.order.Uint16(options), int(f.order.Uint16(options[2:]))
		if 4+size > len(options) {
			return errBlock
		}
		switch value := options[4:][:size]; {
		case code == resolutionOption && size == 1:
			if i.perSecond = ticksPerSecond(value[0]); i.perSecond == 0 {
				return errBlock
			}
		case code == offsetOption && size == 8:
			i.offset = int64(f.order.Uint64(value))
		}
		options = options[min(4+(size+3)&^3, len(options)):]
	}
	f.interfaces = append(f.interfaces, i)
	return nil
}

// ticksPerSecond returns 0 for a resolution too fine for 64 bits.
func ticksPerSecond(resolution byte) uint64 {
	const binaryFlag = 0x80
	if resolution&binaryFlag != 0 {
		return 1 << (resolution &^ binaryFlag)
	}
	if resolution > 19 {
		return 0
	}
	ticks := uint64(1)
	for range resolution {
		ticks *= 10
	}
	return ticks
}

func (f *pcapng) packet(kind uint32, body []byte) (Packet, error) {
	if len(body) < 20 {
		return Packet{}, errBlock
	}
	id, size := f.order.Uint32(body), f.order.Uint32(body[12:])
	if kind == obsoleteBlock {
		id = uint32(f.order.Uint16(body))
	}
	if id >= uint32(len(f.interfaces)) || size > uint32(len(body)-20) {
		return Packet{}, errBlock
	}
	i := f.interfaces[id]
	ticks := uint64(f.order.Uint32(body[4:]))<<32 | uint64(f.order.Uint32(body[8:]))
	hi, lo := bits.Mul64(ticks%i.perSecond, uint64(time.Second))
	nanoseconds, _ := bits.Div64(hi, lo, i.perSecond)
	return Packet{
		Time:   time.Unix(int64(ticks/i.perSecond)+i.offset, int64(nanoseconds)),
		Link:   i.link,
		Data:   body[20:][:size],
		Length: int(f.order.Uint32(body[16:])),
	}, nil
}

func (f *pcapng) simplePacket(body []byte) (Packet, error) {
	if len(body) < 4 || len(f.interfaces) == 0 {
		return Packet{}, errBlock
	}
	i, length := f.interfaces[0], f.order.Uint32(body)
	size := min(length, uint32(len(body)-4))
	if i.snapLen > 0 {
		size = min(size, i.snapLen)
	}
	return Packet{Time: time.Unix(0, 0), Link: i.link, Data: body[4:][:size], Length: int(length)}, nil
}

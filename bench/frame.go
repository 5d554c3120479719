package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"

	"github.com/waymark-net/waymark/internal/pcapfile"
	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

// maxLoopBytes is the limit on the traffic that a run loops over, which is all held in memory.
const maxLoopBytes = 1 << 30

func readFrames(capture string) (frames [][]byte, err error) {
	f, err := os.Open(capture)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	r, err := pcapfile.NewReader(f)
	for size := 0; err == nil; {
		var p pcapfile.Packet
		if p, err = r.Next(); err != nil {
			break
		}
		if size += max(len(p.Data), 64); size > maxLoopBytes {
			err = fmt.Errorf("it is over the limit of %d MiB", maxLoopBytes>>20)
		}
		frames = append(frames, slices.Clone(p.Data))
	}
	if errors.Is(err, io.EOF) {
		return frames, nil
	}
	return nil, fmt.Errorf("%s: %w", capture, err)
}

// unframe returns the packet of one protocol or the other in a frame, in place, or neither.
func unframe(frame wire.Ethernet) (icing wire.ICING, snapp wire.SNAPP) {
	if len(frame) < wire.EthernetLen {
		return nil, nil
	}
	if frame.Type() == wire.EtherTypeICING {
		icing, _ = wire.ParseICING(frame.Payload())
		return icing, nil
	}
	ip, err := wire.ParseIPv4(frame.Payload())
	switch {
	case frame.Type() != wire.EtherTypeIPv4 || err != nil:
	case ip.Protocol() == wire.ProtocolSNAPP:
		snapp, _ = wire.ParseSNAPP(ip.Payload())
	case ip.Protocol() == wire.ProtocolUDP:
		if udp, err := wire.ParseUDP(ip.Payload()); err == nil {
			icing, _ = wire.ParseICING(udp.Payload())
		}
	}
	return icing, snapp
}

// forge spoils a valid frame so that it costs the forwarder as much as a forgery can. In ICING, all
// vnodes become random, and so do all realms but the two without which policy would drop the packet
// before any cryptography. In SNAPP, the authenticator is guessed wrong.
func forge(frame []byte, random *rand.Rand) {
	icing, snapp := unframe(frame)
	if snapp != nil {
		at := snapp.Pointer()
		snapp.SetSegment(at, snapp.Segment(at)^wire.Segment(1+random.IntN(1<<16-1)))
		return
	}
	hops := icing.Path().Hops()
	for i := range hops {
		if hops[i].Vnode = realm.Vnode(random.Uint32()); i != icing.Index() && i != icing.Index()+1 {
			hops[i].Realm = randomName(random)
		}
	}
	copy(icing.Path(), wire.EncodePath(hops))
}

func randomName(random *rand.Rand) (name realm.Name) {
	for word := range slices.Chunk(name[:], 8) {
		binary.LittleEndian.PutUint64(word, random.Uint64())
	}
	return name
}

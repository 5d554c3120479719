package pcapfile_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/waymark-net/waymark/internal/pcapfile"
	"github.com/waymark-net/waymark/internal/testenv"
	"github.com/waymark-net/waymark/wire"
)

var (
	frames = [][]byte{[]byte("the first frame"), bytes.Repeat([]byte{7}, 9001), []byte("and the last")}
	when   = time.Unix(1_700_000_000, 123_456_000)
)

func written(t testenv.Failer, name string) []byte {
	var file bytes.Buffer
	w, err := pcapfile.NewWriter(&file, name)
	testenv.Must(t, err)
	for _, frame := range frames {
		testenv.Must(t, w.Write(when, frame))
	}
	testenv.Must(t, w.Flush())
	return file.Bytes()
}

func gzipped(t testenv.Failer, data []byte) []byte {
	var file bytes.Buffer
	w := gzip.NewWriter(&file)
	_, err := w.Write(data)
	testenv.Must(t, err, w.Close())
	return file.Bytes()
}

func readAll(data []byte) (packets []pcapfile.Packet, err error) {
	r, err := pcapfile.NewReader(bytes.NewReader(data))
	for err == nil {
		var p pcapfile.Packet
		if p, err = r.Next(); err == nil {
			p.Data = slices.Clone(p.Data)
			packets = append(packets, p)
		}
	}
	return packets, err
}

func TestWhatIsWrittenIsReadAndACutGivesTheWholePackets(t *testing.T) {
	for _, file := range [][]byte{written(t, "a.pcap"), written(t, "a.PCAPNG"), gzipped(t, written(t, "a"))} {
		packets, err := readAll(file)
		same := func(p pcapfile.Packet, frame []byte) bool { return bytes.Equal(p.Data, frame) && p.Time.Equal(when) }
		if !errors.Is(err, io.EOF) || !slices.EqualFunc(packets, frames, same) {
			t.Errorf("%x…: read %d packets, then %v", file[:4], len(packets), err)
		}
		if packets, err := readAll(file[:len(file)-14]); !errors.Is(err, pcapfile.ErrCutShort) || len(packets) != 2 {
			t.Errorf("%x…, cut: read %d packets, then %v", file[:4], len(packets), err)
		}
	}
}

func TestClaimedSizesAreNotBelieved(t *testing.T) {
	file := written(t, "a.pcap")
	copy(file[24+8:], []byte{0xff, 0xff, 0xff, 0x7f})
	_, err := readAll(file)
	testenv.Refused(t, err, "claims a packet of 2147483647 bytes")
}

func TestRealCaptures(t *testing.T) {
	files, err := filepath.Glob(testenv.Shared(t, "data/captures/*"))
	testenv.Must(t, err)
	for _, path := range files {
		data, err := os.ReadFile(path)
		testenv.Must(t, err)
		packets, err := readAll(data)
		if !errors.Is(err, io.EOF) || len(packets) == 0 {
			t.Errorf("%s: read %d packets, then %v", filepath.Base(path), len(packets), err)
			continue
		}
		switch frame, err := packets[0].Ethernet(wire.MAC{2}); filepath.Base(path) {
		case "be-usec-netlink.pcap":
			testenv.Refused(t, err, "link type 253 (Linux netlink)")
		case "sll.pcap", "sll2.pcap", "raw-ip.pcap", "linktype-ipv4-dns.pcap":
			if gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default).NetworkLayer() == nil {
				t.Errorf("%s: no IP packet in %x (%v)", filepath.Base(path), frame, err)
			}
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(written(f, "a.pcap")[:200])
	f.Add(written(f, "a.pcapng")[:400])
	f.Add(gzipped(f, written(f, "a.pcap")))
	f.Fuzz(func(t *testing.T, file []byte) {
		packets, _ := readAll(file)
		for _, p := range packets {
			if frame, _ := p.Ethernet(wire.MAC{}); len(frame) > 2*pcapfile.MaxPacket {
				t.Fatalf("a frame of %d bytes", len(frame))
			}
		}
	})
}

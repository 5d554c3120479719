package main

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/waymark-net/waymark/internal/testenv"
)

func TestRealCapturesHaveTheCountsThatTsharkGives(t *testing.T) {
	files, err := filepath.Glob(testenv.Shared(t, "data/captures/*"))
	if testenv.Must(t, err); len(files) == 0 {
		t.Fatal("there are no captures")
	}
	t.Setenv("GORACE", "atexit_sleep_ms=0")
	config := writeConfig(t, `
ports: [{name: p, driver: afpacket, mtu: 9216, addresses: 198.18.0.1/30}]
routes: [{prefix: default, gateway: 198.18.0.2}]`)
	out := filepath.Join(t.TempDir(), "out.pcap")
	for _, file := range files {
		name := filepath.Base(file)
		want := strings.Count(testenv.Run(t, "tshark", "-r", file, "-T", "fields", "-e", "frame.encap_type", "-Y", "frame.encap_type"), "\n")
		if got := strings.Count(testenv.Run(t, "waymark", "decode", "--json", file), "\n"); got != want {
			t.Errorf("%s: decoded %d packets, want %d", name, got, want)
		}
		text, err := exec.CommandContext(t.Context(), "waymark", "replay", "--json", "--config", config, file, out).CombinedOutput()
		if name == "be-usec-netlink.pcap" {
			if err == nil || !strings.Contains(string(text), "link type 253 (Linux netlink)") {
				t.Errorf("%s: got %s", name, text)
			}
			continue
		}
		var r struct{ Received, Forwarded int }
		if json.Unmarshal(text, &r) != nil || r.Received != want {
			t.Errorf("%s: want %d packets, got %s", name, want, text)
		}
		if (name == "sll.pcap" || name == "raw-ip.pcap" || name == "linktype-ipv4-dns.pcap") && r.Forwarded == 0 {
			t.Errorf("%s: nothing was routed: %s", name, text)
		}
	}
}

package bench

import (
	_ "embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"text/template"

	"github.com/waymark-net/waymark/dataplane"
	"github.com/waymark-net/waymark/internal/atomicfile"
	"github.com/waymark-net/waymark/internal/keyfile"
	"github.com/waymark-net/waymark/internal/pcapfile"
	"github.com/waymark-net/waymark/internal/textfile"
	"github.com/waymark-net/waymark/internal/yamldoc"
	"github.com/waymark-net/waymark/wire"
)

// The files that [Generate] writes, beside the keys.
const (
	TrafficFile = "traffic.pcap"
	ConfigFile  = "waymark.yaml"
)

// marker starts a generated config. Only beside one are files ever replaced.
const marker = "# Made by `waymark gen`."

//go:embed waymark.yaml.tmpl
var configTemplate string

// Generate writes a scenario's packets to dir, with the config and keys of a forwarder that accepts
// them. It replaces its own earlier output, and nothing else. It returns s with its defaults.
func Generate(s Scenario, dir string) (Scenario, error) {
	if _, err := s.complete(); err != nil {
		return s, err
	}
	keys := []string{keyfile.RealmFile, keyfile.MasterFile, keyfile.SNAPPFile}
	if err := claim(dir, append(keys, TrafficFile, ConfigFile)); err != nil {
		return s, err
	}
	w, err := newWorkload(s)
	if err != nil {
		return s, err
	}
	in := func(name string) string { return filepath.Join(dir, name) }
	// The traffic is what takes time and room, so if anything fails, that does, with all else intact.
	if err := pcapfile.WriteFile(in(TrafficFile), w.frames()); err != nil {
		return s, err
	}
	for _, name := range keys {
		if err := os.Remove(in(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return s, err
		}
	}
	return w.Scenario, errors.Join(
		atomicfile.Write(in(ConfigFile), 0o644, w.writeConfig),
		keyfile.WriteRealmKey(in(keyfile.RealmFile), w.own.Key),
		keyfile.WriteKey(in(keyfile.MasterFile), w.own.Master),
		keyfile.WriteKey(in(keyfile.SNAPPFile), w.snappKey))
}

// claim makes dir, and checks that the files to be written there are not someone's own.
func claim(dir string, names []string) error {
	if text, err := textfile.Read(filepath.Join(dir, ConfigFile), yamldoc.MaxSize); err == nil && strings.HasPrefix(text, marker) {
		return nil
	}
	for _, name := range names {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return fmt.Errorf("%s is there already, and not from `waymark gen`; choose another directory", filepath.Join(dir, name))
		}
	}
	return os.MkdirAll(dir, 0o755)
}

func (w *workload) writeConfig(out io.Writer) error {
	type files struct{ Realm, Master, SNAPP string }
	data := struct {
		Marker, Traffic string
		Protocol        Protocol
		MAC, Upstream   wire.MAC
		MTU, KeyCache   int
		NextHops        [nextHops]string
		Files           files
	}{
		Marker: marker, Traffic: TrafficFile, Protocol: w.Protocol, MAC: ownMAC(), Upstream: upstreamMAC(), MTU: w.mtu(),
		Files: files{keyfile.RealmFile, keyfile.MasterFile, keyfile.SNAPPFile},
	}
	for i, name := range w.nextRealms {
		data.NextHops[i] = name.String()
	}
	if realms := w.Flows + carriers*w.Hops; w.Protocol == ICING && realms > dataplane.DefaultKeyCache {
		data.KeyCache = realms
	}
	return template.Must(template.New(ConfigFile).Parse(configTemplate)).Execute(out, data)
}

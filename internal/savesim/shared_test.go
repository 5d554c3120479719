package savesim

import (
	"flag"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/waymark-net/waymark/internal/netmap"
	"github.com/waymark-net/waymark/internal/testenv"
)

var routers = flag.Int("routers", 25, "leave out the shared topologies that have more routers than this")

func TestSharedTopologies(t *testing.T) {
	files, err := filepath.Glob(filepath.Join(testenv.Shared(t, "data/topologies"), "*", "*"))
	if testenv.Must(t, err); len(files) == 0 {
		t.Fatal("there are none")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			m, err := netmap.Read(file)
			if testenv.Must(t, err); len(m.Names) > *routers {
				t.Skipf("it has %d routers, and is left to `make soak`", len(m.Names))
			}
			r := run(t, m, usual(1))
			if expectExact(t, r); r.URPFValidDropped == 0 || r.SpoofedSent == 0 {
				t.Errorf("got %+v", r.Tally)
			}
		})
	}
}

func TestLongRoutesAreRefused(t *testing.T) {
	const length = 500
	if length > *routers {
		t.Skip("it is left to `make soak`")
	}
	line := ""
	for i := range length {
		line += fmt.Sprintf("r%d,r%d ", i, i+1)
	}
	_, err := Run(t.Context(), mapOf(t, line), usual(1))
	testenv.Refused(t, err, "over the limit of 40000000 hops")
}

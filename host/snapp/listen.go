package snapp

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"

	"github.com/waymark-net/waymark/host/internal/rawip"
	"github.com/waymark-net/waymark/internal/hostconfig"
	"github.com/waymark-net/waymark/wire"
)

// Config describes a host.
type Config struct {
	// Address is the host's own. One Conn uses it at a time.
	Address netip.Addr
	// Variant is how it sends. It receives all variants, but that an anonymous host takes only replies.
	Variant wire.SNAPPVariant
	// Credential is for the accountable variant.
	Credential Credential
	// Paths is how many it tries to hold to each peer, up to 16. Zero means 1.
	Paths int
	// MTU is the size of the largest IPv4 packet that every link can carry, from 576 to 9,216. Zero means 1,500, or
	// that of the host's interface if that is less.
	MTU int
	// Link, if set, takes the place of a raw socket. Each Read and Write is one IPv4 packet. It must be safe for concurrent
	// use, and Close must end a Read or a Write. Deadlines end neither, so a Write should drop rather than wait. The Conn closes it.
	Link io.ReadWriteCloser

	// OnChange hears of all that happens to paths, in order for each peer. It may be nil. It holds up that peer's probes,
	// and must not call Close, Lookup or Prefer.
	OnChange func(Change)
	// Log hears the same. It may be nil.
	Log *slog.Logger
}

// LoadConfig reads the file that `waymark ping` and `waymark gateway` take.
func LoadConfig(path string) (Config, error) {
	f, err := hostconfig.Load(path)
	if err != nil {
		return Config{}, err
	}
	if f.SNAPP == nil {
		return Config{}, errors.New(path + ": snapp is missing; this is the file of an ICING host")
	}
	s := f.SNAPP
	return Config{Address: s.Address, Variant: s.Variant, Credential: Credential{s.Certificate, s.Key}, Paths: s.Paths, MTU: f.MTU}, nil
}

// Listen returns a connection that answers probes at once, and pins a path to each peer that is written to. Without a
// Link it needs Linux and CAP_NET_RAW, and its packets leave by the kernel's routes.
func Listen(c Config) (*Conn, error) {
	c.Address, c.Paths, c.Log = c.Address.Unmap(), cmp.Or(c.Paths, 1), cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	switch err := cmp.Or(hostconfig.CheckUnicast(c.Address), c.Credential.check(c.Variant)); {
	case err != nil:
		return nil, err
	case c.Paths < 1 || c.Paths > MaxPaths:
		return nil, fmt.Errorf("a host holds 1 to %d paths to each peer, not %d", MaxPaths, c.Paths)
	case c.MTU != 0 && (c.MTU < hostconfig.MinSNAPPMTU || c.MTU > hostconfig.MaxSNAPPMTU):
		return nil, fmt.Errorf("the MTU must be from %d to %d, not %d", hostconfig.MinSNAPPMTU, hostconfig.MaxSNAPPMTU, c.MTU)
	}
	var err error
	if c.MTU, err = c.settleMTU(); err == nil {
		err = hostconfig.CheckRoom(c.MTU, c.Credential.Certificate)
	}
	if err == nil && c.Link == nil {
		c.Link, err = openRaw(c.Address)
	}
	if err != nil {
		return nil, err
	}
	return start(c), nil
}

func (c *Config) settleMTU() (int, error) {
	if c.Link != nil {
		return cmp.Or(c.MTU, hostconfig.DefaultSNAPPMTU), nil
	}
	return rawip.MTU(c.Address, c.MTU, hostconfig.DefaultSNAPPMTU)
}

// openRaw claims the address, for two hosts on one would read, and answer, each other's packets.
func openRaw(addr netip.Addr) (io.ReadWriteCloser, error) {
	link, err := rawip.Open(wire.ProtocolSNAPP, addr, "snapp-"+addr.String())
	if errors.Is(err, rawip.ErrTaken) {
		err = fmt.Errorf("%w: a gateway or another program is on SNAPP at %s, and each needs an address of its own", rawip.ErrTaken, addr)
	}
	return link, err
}

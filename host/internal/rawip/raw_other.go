//go:build !linux

package rawip

import (
	"errors"
	"io"
	"net/netip"

	"github.com/waymark-net/waymark/wire"
)

// ErrTaken means that another socket has claimed the name.
var ErrTaken = errors.New("address already in use")

// Open fails on this system.
func Open(wire.IPProtocol, netip.Addr, string) (io.ReadWriteCloser, error) {
	return nil, errors.New("a raw socket needs Linux; elsewhere, give the Config a Link")
}

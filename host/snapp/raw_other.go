//go:build !linux

package snapp

import (
	"errors"
	"io"
	"net/netip"
)

func openRaw(netip.Addr) (io.ReadWriteCloser, error) {
	return nil, errors.New("SNAPP on a raw socket needs Linux; elsewhere, give it a Link")
}

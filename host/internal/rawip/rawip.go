// Package rawip is a host's link by way of its kernel: a raw IPv4 socket. It knows nothing of what the packets carry.
package rawip

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// MTU checks that the wanted one fits on the interface of an address. For zero it returns the usual one, or the interface's
// if that is less.
func MTU(addr netip.Addr, wanted, usual int) (int, error) {
	device, err := deviceOf(addr)
	if err == nil && wanted > device.MTU {
		err = fmt.Errorf("mtu: packets of %d bytes do not fit on %s, whose MTU is %d", wanted, device.Name, device.MTU)
	}
	return cmp.Or(wanted, min(usual, device.MTU)), err
}

func deviceOf(addr netip.Addr) (net.Interface, error) {
	devices, err := net.Interfaces()
	for _, d := range devices {
		addrs, _ := d.Addrs() // it may have just gone
		if slices.ContainsFunc(addrs, func(a net.Addr) bool { return strings.HasPrefix(a.String(), addr.String()+"/") }) {
			return d, nil
		}
	}
	return net.Interface{}, cmp.Or(err, fmt.Errorf("address: no interface of this host has %s", addr))
}

// Package netdev asks Linux about its network interfaces. It changes nothing, and asking for the
// state of a link makes no garbage.
package netdev

import (
	"fmt"
	"net"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/waymark-net/waymark/wire"
)

// A Device is an Ethernet interface, as it was when it was opened.
type Device struct {
	Name  string
	Index int
	MAC   wire.MAC

	device  *net.Interface
	socket  int // which ties it to the network namespace
	request *unix.Ifreq
}

// Open finds an interface that can carry an MTU. Linux would discard longer frames without a word.
func Open(name string, mtu int) (*Device, error) {
	device, err := net.InterfaceByName(name)
	switch {
	case err != nil:
		return nil, fmt.Errorf("there is no interface %q; `ip link` lists those that Linux has", name)
	case len(device.HardwareAddr) != len(wire.MAC{}):
		return nil, fmt.Errorf("%s is not an Ethernet interface", name)
	case device.MTU < mtu:
		return nil, fmt.Errorf("%s has an MTU of %d; set the port's mtu to that, or run `ip link set %[1]s mtu %[3]d`", name, device.MTU, mtu)
	}
	d := &Device{Name: name, Index: device.Index, MAC: wire.MAC(device.HardwareAddr), device: device}
	if d.request, err = unix.NewIfreq(name); err != nil {
		return nil, err
	}
	d.socket, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	return d, err
}

// Close releases the device.
func (d *Device) Close() error { return unix.Close(d.socket) }

// IsUp reports whether the interface has a link. One that has been deleted never does again, even if
// another takes its name. It is for one goroutine at a time.
func (d *Device) IsUp() bool {
	d.request.SetUint32(uint32(d.Index))
	return unix.IoctlIfreq(d.socket, unix.SIOCGIFNAME, d.request) == nil &&
		unix.IoctlIfreq(d.socket, unix.SIOCGIFFLAGS, d.request) == nil && d.request.Uint16()&unix.IFF_RUNNING != 0
}

// SharingAdvice returns what to tell an operator whose port has a MAC address, if Linux takes IPv4 at
// the same one. Each would then answer for the other's packets.
func (d *Device) SharingAdvice(mac wire.MAC) (advice []string) {
	addrs, _ := d.device.Addrs() // without them there is nothing to say
	for _, a := range addrs {
		if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().Is4() && mac == d.MAC {
			return []string{fmt.Sprintf("Linux has the address %s on %s, and shares its packets with the forwarder; "+
				"run `ip addr flush %[2]s`, or give the port a mac of its own", p.Addr(), d.Name)}
		}
	}
	return nil
}

// OffloadAdvice returns the settings to change for a driver that cannot finish checksums, or cut up
// merged segments.
func (d *Device) OffloadAdvice() (advice []string) {
	if info, err := unix.IoctlGetEthtoolDrvinfo(d.socket, d.Name); err == nil && unix.ByteSliceToString(info.Driver[:]) == "veth" {
		advice = append(advice, fmt.Sprintf("TCP and UDP from Linux cannot cross %s until its other end finishes their checksums; "+
			"run `ethtool -K PEER tx off` there, or use `driver: afpacket`", d.Name))
	}
	if on, err := d.feature(unix.ETHTOOL_GGRO); err == nil && on {
		advice = append(advice, fmt.Sprintf("%s merges TCP segments beyond the MTU; run `ethtool -K %[1]s gro off lro off`, or use `driver: afpacket`", d.Name))
	}
	return advice
}

func (d *Device) feature(command uint32) (on bool, err error) {
	value := struct{ command, data uint32 }{command: command}
	request := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: unsafe.Pointer(&value)}
	copy(request.name[:], d.Name)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(d.socket), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return false, errno
	}
	return value.data != 0, nil
}

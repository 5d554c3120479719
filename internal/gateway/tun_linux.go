package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/waymark-net/waymark/internal/frame"
	"github.com/waymark-net/waymark/internal/hostconfig"
	"github.com/waymark-net/waymark/wire"
)

// leastIPv6MTU is what IPv6 demands of a link. On a path with less room, its packets go in pieces.
const leastIPv6MTU = 1280

type tun struct {
	*os.File
	link netlink.Link
}

func openTUN(f *hostconfig.File) (device, error) {
	t := new(tun)
	err := t.create(f.Gateway.Device)
	if err == nil {
		if err = t.configure(f); err != nil {
			err = errors.Join(err, t.Close())
		}
	}
	switch {
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("device %s: %w; a gateway needs CAP_NET_ADMIN, and access to /dev/net/tun", f.Gateway.Device, err)
	case err != nil:
		return nil, fmt.Errorf("device %s: %w", f.Gateway.Device, err)
	}
	return t, nil
}

func (t *tun) create(name string) error {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return err
	}
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return fmt.Errorf("/dev/net/tun: %w", err)
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	if err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request); errors.Is(err, unix.EBUSY) {
		err = errors.New("an interface has that name already; set gateway.device to another")
	}
	if err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	t.File = os.NewFile(uintptr(fd), name) // only now, for before it has a device it cannot be polled
	return nil
}

func (t *tun) configure(f *hostconfig.File) (err error) {
	if t.link, err = netlink.LinkByName(f.Gateway.Device); err != nil {
		return err
	}
	// No path has more room than this. Each peer's routes get its own MTU once that is known.
	mtu := cmp.Or(f.MTU, hostconfig.DefaultSNAPPMTU) - wire.IPv4HeaderLen - wire.SNAPPFixedLen
	if f.ICING != nil {
		mtu = f.MTU - wire.ICINGHeaderLen(3) - frame.Overhead // host, realm, host
	}
	if err := cmp.Or(netlink.LinkSetMTU(t.link, max(mtu, leastIPv6MTU)), netlink.LinkSetUp(t.link)); err != nil {
		return err
	}
	for _, a := range f.Gateway.Addresses {
		if err := netlink.AddrAdd(t.link, &netlink.Addr{IPNet: ipNet(a), Flags: unix.IFA_F_NOPREFIXROUTE | unix.IFA_F_NODAD}); err != nil {
			return fmt.Errorf("address %s: %w", a, err)
		}
	}
	for prefix := range f.Gateway.Owners.All() {
		if err := netlink.RouteAdd(t.route(prefix)); errors.Is(err, os.ErrExist) {
			return fmt.Errorf("there is a route to %s already", prefix)
		} else if err != nil {
			return fmt.Errorf("the route to %s: %w", prefix, err)
		}
	}
	if c := f.ICING; c != nil {
		return cmp.Or(t.checkBypass("forwarder", resolve(c.Link.Forwarder)), t.checkBypass("provider", resolve(c.Provider.Address)))
	}
	for _, p := range f.Gateway.Peers {
		err = cmp.Or(err, t.checkBypass("address of a peer", p.Address.AsSlice()))
	}
	return err
}

func resolve(address string) net.IP {
	if at, err := net.ResolveUDPAddr("udp", address); err == nil {
		return at.IP
	}
	return nil
}

// checkBypass fails if the gateway's own packets would go round and round through it.
func (t *tun) checkBypass(setting string, at net.IP) error {
	if at == nil {
		return nil
	}
	if routes, _ := netlink.RouteGet(at); len(routes) > 0 && routes[0].LinkIndex == t.link.Attrs().Index {
		return fmt.Errorf("a peer's prefix takes in the %s, %s; give Linux a narrower route to that", setting, at)
	}
	return nil
}

func (t *tun) route(prefix netip.Prefix) *netlink.Route {
	return &netlink.Route{LinkIndex: t.link.Attrs().Index, Dst: ipNet(prefix), Scope: netlink.SCOPE_LINK}
}

func (t *tun) SetMTU(prefix netip.Prefix, mtu int) error {
	route := t.route(prefix)
	if route.MTU = mtu; prefix.Addr().Is6() {
		route.MTU = max(mtu, leastIPv6MTU)
	}
	return netlink.RouteReplace(route)
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/waymark-net/waymark/dataplane"
	"github.com/waymark-net/waymark/dataplane/port"
	"github.com/waymark-net/waymark/dataplane/port/dpdk"
	"github.com/waymark-net/waymark/internal/yamldoc"
	"github.com/waymark-net/waymark/wire"
)

// A Driver is a family of ports that share buffers. One forwarder has one.
type Driver string

// The drivers.
const (
	DriverDPDK    Driver = "dpdk"
	DriverCapture Driver = "capture"
)

// A Port is the configuration of one port.
type Port struct {
	dataplane.PortConfig
	Driver Driver
	// MAC is zero for the device's own.
	MAC wire.MAC

	DPDK        dpdk.Config
	Read, Write string // the files of a capture port

	spread *bool
}

// A portField is one setting of a port.
type portField struct {
	name   string
	driver Driver // if it is for only one
	parse  parser
}

func (p *Port) fields(f *file) []portField {
	text := func(field *string, meaning func(string) string) parser {
		return into(field, func(s string) (string, error) { return meaning(s), nil })
	}
	return []portField{
		{"name", "", text(&p.Name, strings.TrimSpace)},
		{"driver", "", p.parseDriver},
		{"mac", "", into(&p.MAC, parseOwnMAC)},
		{"address", "", into(&p.Address, parseOwnAddress)},
		{"mtu", "", number(&p.MTU, port.MinMTU, port.MaxMTU)},
		{"promiscuous", "", boolean(&p.Promiscuous)},
		{"spread", "", optional(&p.spread, yamldoc.Bool)},
		{"device", DriverDPDK, text(&p.DPDK.Device, f.resolveDevice)},
		{"rx_ring", DriverDPDK, text(&p.DPDK.ReceiveRing, strings.TrimSpace)},
		{"tx_ring", DriverDPDK, text(&p.DPDK.TransmitRing, strings.TrimSpace)},
		{"queues", DriverDPDK, number(&p.DPDK.Queues, 1, dpdk.MaxQueues)},
		{"descriptors", DriverDPDK, number(&p.DPDK.Descriptors, dpdk.MinDescriptors, dpdk.MaxDescriptors)},
		{"read", DriverCapture, text(&p.Read, f.resolve)},
		{"write", DriverCapture, text(&p.Write, f.resolve)},
	}
}

func (c *Config) readPorts() error {
	items, err := c.file.values["ports"].List()
	if err == nil && (len(items) == 0 || len(items) > dataplane.MaxPorts) {
		err = fmt.Errorf("a forwarder has 1 to %d, but this has %d", dataplane.MaxPorts, len(items))
	}
	if err != nil {
		return c.blame("ports", err)
	}
	for _, item := range items {
		p := Port{Driver: DriverDPDK, DPDK: dpdk.Config{Queues: 1, Descriptors: dpdk.DefaultDescriptors}}
		p.MTU = port.DefaultMTU
		if err := cmp.Or(p.read(item, &c.file), p.check(), c.checkBeside(&p)); err != nil {
			name, _ := item.Peek("name").Text()
			return item.Blame(strings.TrimSuffix(fmt.Sprintf("port %.80q", name), ` ""`), err)
		}
		p.DPDK.MTU, p.DPDK.MAC, p.DPDK.Promiscuous = p.MTU, p.MAC, p.Promiscuous
		p.Spread = *cmp.Or(p.spread, new(p.Driver == DriverDPDK))
		c.Ports, c.Forwarder.Ports = append(c.Ports, p), append(c.Forwarder.Ports, p.PortConfig)
	}
	return nil
}

func (p *Port) read(item yamldoc.Value, f *file) error {
	fields := p.fields(f)
	names := make([]string, len(fields))
	for i, field := range fields {
		names[i] = field.name
	}
	values, err := item.Fields(names...)
	if err != nil {
		return err
	}
	for _, field := range fields {
		text, err := values[field.name].Text()
		switch {
		case err != nil, text == "":
		case field.driver != "" && field.driver != p.Driver:
			err = fmt.Errorf("it is for ports with `driver: %s`", field.driver)
		default:
			err = field.parse(text)
		}
		if err != nil {
			return values[field.name].Blame(field.name, err)
		}
	}
	return nil
}

func (p *Port) check() error {
	d := &p.DPDK
	switch rings := d.ReceiveRing != "" && d.TransmitRing != ""; {
	case p.Driver == DriverCapture && p.MAC == wire.MAC{}:
		return errors.New("a capture port needs a mac")
	case p.Driver == DriverCapture:
	case d.Device == "" && !rings:
		return errors.New("a DPDK port needs a device, such as 0000:03:00.0 or net_memif0, or else both rx_ring and tx_ring")
	case d.Device != "" && d.ReceiveRing+d.TransmitRing != "":
		return errors.New("device: a port has either a device or rings")
	case rings && d.Queues > 1:
		return errors.New("queues: a port on rings has one")
	}
	return dataplane.CheckName(p.Name)
}

// checkBeside checks a port against those before it.
func (c *Config) checkBeside(p *Port) error {
	for _, other := range append(slices.Clip(c.Ports), Port{Driver: p.Driver, Read: p.Read}) {
		switch {
		case other.Name == p.Name:
			return errors.New("name: an earlier port has it too")
		case other.Driver != p.Driver:
			return fmt.Errorf("driver: all ports need the same one, and port %q has %s", other.Name, other.Driver)
		case p.DPDK.Device != "" && dpdk.DeviceName(other.DPDK.Device) == dpdk.DeviceName(p.DPDK.Device):
			return fmt.Errorf("device: port %q has it too", other.Name)
		case SameFile(p.Write, other.Read), SameFile(p.Write, other.Write), SameFile(p.Read, other.Write):
			return errors.New("write: a file that one port writes cannot be read or written by any other, or read by itself")
		}
	}
	return nil
}

// SameFile reports whether two paths lead to one regular file, or to one place for a new one.
func SameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	if errA != nil || errB != nil {
		return a != "" && a == b
	}
	return infoA.Mode().IsRegular() && os.SameFile(infoA, infoB)
}

func (p *Port) parseDriver(text string) error {
	driver, err := yamldoc.Choice(text, string(DriverDPDK), string(DriverCapture))
	p.Driver = Driver(driver)
	return err
}

func parseOwnMAC(text string) (wire.MAC, error) {
	mac, err := wire.ParseMAC(text)
	if err == nil && !mac.IsUnicast() {
		err = fmt.Errorf("%s is not the address of one station", mac)
	}
	return mac, err
}

func parseOwnAddress(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil || !addr.Is4() || addr.IsUnspecified() || addr.IsMulticast() {
		return addr, fmt.Errorf("%q is not a unicast IPv4 address such as 192.0.2.1, with no prefix length", text)
	}
	return addr, nil
}

// resolveDevice makes the files among a device's arguments relative to the config file.
func (f *file) resolveDevice(device string) string {
	args := strings.Split(device, ",")
	for i := range args {
		args[i] = strings.TrimSpace(args[i])
	}
	for i, arg := range args {
		name, value, _ := strings.Cut(arg, "=")
		if name == "rx_pcap" || name == "tx_pcap" || name == "socket" && slices.Contains(args, "socket-abstract=no") {
			args[i] = name + "=" + f.resolve(value)
		}
	}
	return strings.Join(args, ",")
}

package doctor

import (
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
)

const pciDevices = "sys/bus/pci/devices/"

func (e *exam) allCards() (cards []string) {
	const ethernet = "0x0200"
	for _, dir := range e.glob(pciDevices + "*") {
		if strings.HasPrefix(e.read(dir+"/class"), ethernet) {
			cards = append(cards, path.Base(dir))
		}
	}
	return cards
}

// driver returns "" for a device that has none.
func (e *exam) driver(card string) string {
	for line := range strings.Lines(e.read(pciDevices + card + "/uevent")) {
		if name, ok := strings.CutPrefix(line, "DRIVER="); ok {
			return strings.TrimSpace(name)
		}
	}
	return ""
}

// sharesDriver is true of the cards that DPDK drives through their Linux driver.
func (e *exam) sharesDriver(card string) bool {
	return slices.Contains([]string{"mlx4_core", "mlx5_core"}, e.driver(card))
}

func (e *exam) checkIOMMU() {
	switch groups := len(e.glob("sys/kernel/iommu_groups/*")); {
	case groups > 0 && e.read("sys/module/vfio/parameters/enable_unsafe_noiommu_mode") == "Y":
		e.warn("iommu", "VFIO may run without it, so that a card can write anywhere in memory", "turn the IOMMU on, and unset vfio.enable_unsafe_noiommu_mode")
	case groups > 0:
		e.pass("iommu", "it is on, with %d groups", groups)
	case !e.Survey && !slices.ContainsFunc(e.Cards, func(card string) bool { return !e.sharesDriver(card) }):
		e.pass("iommu", "these ports need none")
	default:
		e.fail("iommu", "it is off, and vfio-pci needs it",
			"turn on VT-d or AMD-Vi in the firmware, add `intel_iommu=on iommu=pt` to the kernel's command line, and reboot")
	}
}

func (e *exam) checkBinding() {
	for _, card := range e.Cards {
		e.checkCard(card)
	}
	for _, f := range e.Interfaces {
		name := f.Name
		mtu, _ := strconv.Atoi(e.read("sys/class/net/" + name + "/mtu"))
		switch state := e.read("sys/class/net/" + name + "/operstate"); {
		case state == "":
			e.fail("binding", "Linux has no interface "+name, "choose one that `ip link` lists")
		case mtu < f.MTU:
			e.fail("binding", fmt.Sprintf("%s has an MTU of %d, below its port's", name, mtu), fmt.Sprintf("run `ip link set %s mtu %d`", name, f.MTU))
		case state == "up", state == "unknown":
			e.pass("binding", "%s is up", name)
		default:
			e.warn("binding", name+" is "+state, fmt.Sprintf("run `ip link set %s up`, and check its cable", name))
		}
	}
	switch {
	case len(e.Cards)+len(e.Interfaces) > 0:
	case e.Survey:
		e.warn("binding", "there is no Ethernet card on the PCI bus", "use `driver: afpacket` on a Linux interface")
	default:
		e.pass("binding", "these ports use no card")
	}
}

func (e *exam) checkCard(card string) {
	const bind = "run `modprobe vfio-pci` and `dpdk-devbind.py --bind=vfio-pci %s`"
	driver, fix := e.driver(card), fmt.Sprintf(bind, card)
	for _, dir := range append(e.glob(pciDevices+card+"/net/*"), e.glob(pciDevices+card+"/virtio*/net/*")...) {
		fix += fmt.Sprintf("; Linux then loses %s, so do not be logged in by it", path.Base(dir))
	}
	switch {
	case !e.exists(pciDevices + card):
		e.fail("binding", "there is no PCI device "+card, "choose one that `dpdk-devbind.py --status` lists")
	case e.sharesDriver(card), driver == "igb_uio", driver == "uio_pci_generic":
		e.pass("binding", "%s has the driver %s, which DPDK works with", card, driver)
	case driver == "":
		e.fail("binding", card+" has no driver", fix)
	case driver != "vfio-pci":
		e.fail("binding", fmt.Sprintf("%s has Linux's driver %s", card, driver), fix)
	default:
		// VFIO hands over a whole group of devices, or none of it.
		for _, dir := range e.glob(pciDevices + card + "/iommu_group/devices/*") {
			if other := path.Base(dir); !slices.Contains([]string{"", "vfio-pci", "pcieport", "pci-stub"}, e.driver(other)) {
				e.fail("binding", fmt.Sprintf("%s is in one IOMMU group with %s, which Linux drives", card, other), fmt.Sprintf(bind, other))
				return
			}
		}
		e.pass("binding", "%s is bound to vfio-pci", card)
	}
}

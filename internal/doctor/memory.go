package doctor

import (
	"cmp"
	"fmt"
	"path"
	"strconv"
)

const nodes = "sys/devices/system/node/"

// freeHugepagesMB adds up the pages of all sizes under a directory.
func (e *exam) freeHugepagesMB(dir string) (mb int) {
	for _, pool := range e.glob(dir + "/hugepages/hugepages-*kB") {
		var kB int
		_, _ = fmt.Sscanf(path.Base(pool), "hugepages-%dkB", &kB) // at worst it counts for nothing
		free, _ := strconv.Atoi(e.read(pool + "/free_hugepages"))
		mb += free * kB >> 10
	}
	return mb
}

func (e *exam) hugepagesFix(where string) string {
	return fmt.Sprintf("run `dpdk-hugepages.py %s--setup %dG`; a running forwarder holds its own", where, e.HugepagesMB>>10+1)
}

func (e *exam) checkHugepages() {
	switch free := e.freeHugepagesMB("sys/kernel/mm"); {
	case e.HugepagesMB == 0 && !e.Survey:
		e.pass("hugepages", "these ports need none")
	case free < cmp.Or(e.HugepagesMB, 512):
		e.fail("hugepages", fmt.Sprintf("%d MB are free, and cards under DPDK need about %d", free, cmp.Or(e.HugepagesMB, 512)), e.hugepagesFix(""))
	default:
		e.pass("hugepages", "%d MB are free", free)
	}
}

func (e *exam) checkNUMA() {
	if len(e.glob(nodes+"node[0-9]*")) < 2 {
		e.pass("numa", "the machine has one node")
		return
	}
	before := len(e.findings)
	for _, card := range e.Cards {
		e.checkPlacement(card, pciDevices+card)
	}
	for _, f := range e.Interfaces {
		e.checkPlacement(f.Name, "sys/class/net/"+f.Name+"/device")
	}
	if len(e.findings) == before {
		e.pass("numa", "no port belongs to one node")
	}
}

func (e *exam) checkPlacement(name, dir string) {
	node, err := strconv.Atoi(e.read(dir + "/numa_node"))
	if err != nil || node < 0 { // as on many virtual machines
		return
	}
	home := fmt.Sprint(nodes, "node", node)
	switch far := without(e.Cores, e.cores(home+"/cpulist")); {
	case len(far) > 0:
		e.warn("numa", fmt.Sprintf("%s is on node %d, and core %s is not", name, node, list(far)), "set workers.cores to some of "+e.read(home+"/cpulist"))
	case e.freeHugepagesMB(home) < e.HugepagesMB:
		e.warn("numa", fmt.Sprintf("%s is on node %d, which is short of hugepages", name, node), e.hugepagesFix(fmt.Sprintf("--node %d ", node)))
	default:
		e.pass("numa", "%s is on node %d, with cores %s", name, node, e.read(home+"/cpulist"))
	}
}

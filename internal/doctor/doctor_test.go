package doctor_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/waymark-net/waymark/internal/doctor"
)

const (
	card  = "sys/bus/pci/devices/0000:03:00.0/"
	pages = "/hugepages/hugepages-2048kB/free_hugepages"
	node1 = "sys/devices/system/node/node1"
)

// machine returns the files of a server with two nodes that is well set up, after some changes. No
// such server is at hand, so they follow Linux's documentation.
func machine(changes map[string]string) fstest.MapFS {
	files := fstest.MapFS{}
	for _, set := range []map[string]string{{
		"proc/cpuinfo":                          "processor\t: 0\nflags\t\t: aes avx2 avx512f avx512bw avx512vl vaes\n",
		"sys/kernel/mm" + pages:                 "1024",
		"sys/kernel/iommu_groups/7/type":        "identity",
		"sys/devices/system/cpu/online":         "0-7",
		"sys/devices/system/cpu/isolated":       "4-5,7",
		"sys/devices/system/node/node0/cpulist": "0-3",
		node1 + "/cpulist":                      "4-7",
		node1 + pages:                           "512",
		card + "class":                          "0x020000",
		card + "uevent":                         "DRIVER=vfio-pci\nPCI_CLASS=20000",
		card + "numa_node":                      "1",
	}, changes} {
		for name, text := range set {
			if files[name] = (&fstest.MapFile{Data: []byte(text + "\n")}); text == "" {
				delete(files, name)
			}
		}
	}
	return files
}

func TestEachFaultIsFoundAloneWithItsFix(t *testing.T) {
	type files = map[string]string
	for _, c := range []struct {
		files
		finding, fix string
	}{
		{nil, "", ""},
		{files{card + "numa_node": "-1"}, "", ""},
		{files{card + "uevent": "DRIVER=mlx5_core", "sys/kernel/iommu_groups/7/type": ""}, "", ""},
		{files{"proc/cpuinfo": "flags : sse2"}, "warning cpu", "-cpu host"},
		{files{"proc/cpuinfo": "flags : aes avx2"}, "warning cpu", "Ice Lake"},
		{files{"sys/kernel/mm" + pages: "100"}, "failure hugepages", "dpdk-hugepages.py --setup 1G"},
		{files{"sys/kernel/iommu_groups/7/type": ""}, "failure iommu", "intel_iommu=on"},
		{files{card + "uevent": "DRIVER=ice", card + "net/eth0/mtu": "1500"}, "failure binding", "--bind=vfio-pci 0000:03:00.0`; Linux then loses eth0"},
		{files{card + "uevent": "DRIVER=virtio-pci", card + "virtio1/net/ens3/mtu": "1500"}, "failure binding", "Linux then loses ens3"},
		{
			files{card + "iommu_group/devices/0000:03:00.1/class": "0", "sys/bus/pci/devices/0000:03:00.1/uevent": "DRIVER=ice"},
			"failure binding", "--bind=vfio-pci 0000:03:00.1",
		},
		{files{"sys/devices/system/cpu/isolated": "5"}, "warning isolation", "isolcpus=4,5 "},
		{files{"sys/devices/system/cpu/online": "0-4"}, "failure isolation", "some of 0-4"},
		{files{"sys/devices/system/cpu/cpu4/topology/thread_siblings_list": "4-5"}, "warning isolation", "take 5 out"},
		{files{card + "numa_node": "0"}, "warning numa", "some of 0-3"},
		{files{node1 + pages: "0"}, "warning numa", "--node 1 "},
	} {
		var found, fixes string
		for _, f := range doctor.Examine(machine(c.files), doctor.Needs{Cards: []string{"0000:03:00.0"}, Cores: []int{4, 5}, HugepagesMB: 600}) {
			if f.Level != doctor.OK {
				found, fixes = found+fmt.Sprint(f.Level, " ", f.Check), fixes+f.Fix
			}
		}
		if found != c.finding || !strings.Contains(fixes, c.fix) {
			t.Errorf("%v: found %q, with the fix %q", c.files, found, fixes)
		}
	}
}

func TestASurveyFindsTheCardsAndFailsNothing(t *testing.T) {
	got := fmt.Sprint(doctor.Examine(machine(map[string]string{card + "uevent": "DRIVER=ice"}), doctor.Needs{Survey: true}))
	if !strings.Contains(got, "binding warning 0000:03:00.0 has Linux's driver ice") || strings.Contains(got, "failure") {
		t.Error(got)
	}
}

func TestAnInterfaceMustCarryItsPortsMTU(t *testing.T) {
	root := machine(map[string]string{"sys/class/net/eth1/operstate": "up", "sys/class/net/eth1/mtu": "1500"})
	for mtu, want := range map[int]string{1500: "binding ok eth1 is up", 9000: "ip link set eth1 mtu 9000"} {
		if got := fmt.Sprint(doctor.Examine(root, doctor.Needs{Interfaces: []doctor.Interface{{Name: "eth1", MTU: mtu}}})); !strings.Contains(got, want) {
			t.Errorf("want %s in %s", want, got)
		}
	}
}

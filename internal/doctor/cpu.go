package doctor

import (
	"fmt"
	"slices"
	"strings"
)

const cpus = "sys/devices/system/cpu/"

func (e *exam) checkCPU() {
	var flags []string
	for line := range strings.Lines(e.read("proc/cpuinfo")) {
		if name, value, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == "flags" {
			flags = strings.Fields(value)
			break
		}
	}
	missing := func(wanted ...string) string {
		return strings.Join(slices.DeleteFunc(wanted, func(f string) bool { return slices.Contains(flags, f) }), ", ")
	}
	const fix = "in a virtual machine, pass the host's CPU through (QEMU's `-cpu host`); otherwise it takes "
	switch basic, best := missing("aes", "avx2"), missing("avx512f", "avx512bw", "avx512vl", "vaes"); {
	case basic != "":
		e.warn("cpu", "it lacks "+basic+", so cryptography runs in portable Go, many times slower", fix+"an x86-64 CPU of 2013 or later")
	case best != "":
		e.warn("cpu", "it lacks "+best+", so the crypto kernel is avx2-aesni, at about half the speed", fix+"Ice Lake, Zen 4 or later")
	default:
		e.pass("cpu", "it has AVX-512 and VAES, for the fastest crypto kernel")
	}
}

func (e *exam) checkIsolation() {
	online, isolated := e.cores(cpus+"online"), e.cores(cpus+"isolated")
	cores := e.Cores
	if e.Survey {
		cores = isolated
	}
	const isolate = "add `isolcpus=%s nohz_full=%[1]s rcu_nocbs=%[1]s` to the kernel's command line, and reboot"
	switch absent, shared := without(cores, online), without(cores, isolated); {
	case len(cores) == 0 && e.Survey:
		e.warn("isolation", "no core is kept from other work", fmt.Sprintf(isolate, "CORES")+"; then set workers.cores to them")
	case len(cores) == 0:
		e.warn("isolation", "the workers are not pinned", "set workers.cores, to cores other than 0")
	case len(absent) > 0:
		e.fail("isolation", fmt.Sprintf("core %s is not online", list(absent)), "set workers.cores to some of "+e.read(cpus+"online"))
	case len(without(online, cores)) == 0:
		e.warn("isolation", "the workers have every core, so all else interrupts them", "leave core 0 out of workers.cores")
	case len(shared) > 0:
		e.warn("isolation", fmt.Sprintf("Linux runs other work on core %s", list(shared)), fmt.Sprintf(isolate, list(cores)))
	default:
		e.pass("isolation", "core %s is kept from other work", list(cores))
	}
	for _, core := range cores {
		for _, twin := range e.cores(fmt.Sprintf("%scpu%d/topology/thread_siblings_list", cpus, core)) {
			if twin > core && slices.Contains(e.Cores, twin) {
				e.warn("isolation", fmt.Sprintf("cores %d and %d are threads of one core", core, twin), fmt.Sprintf("take %d out of workers.cores", twin))
			}
		}
	}
}

package bench

import (
	"os"
	"regexp"

	"golang.org/x/sys/unix"
)

// usableCores returns the cores that this process may run on. Benchmarks take the last.
func usableCores() (cores []int) {
	var set unix.CPUSet
	if unix.SchedGetaffinity(0, &set) == nil {
		for core := 0; len(cores) < set.Count(); core++ {
			if set.IsSet(core) {
				cores = append(cores, core)
			}
		}
	}
	return cores
}

func cpuName() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	if m := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); m != nil {
		return string(m[1])
	}
	return "unknown"
}

// Package doctor checks whether a Linux machine is set up for a forwarder, and says how to mend it. It
// only reads /proc and /sys.
package doctor

import (
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
)

// A Level says how much a finding matters.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Warning Level = "warning" // the forwarder would run, but not at its best
	Failure Level = "failure" // it would not run
)

// A Finding is the outcome of one check.
type Finding struct {
	Check  string `json:"check"`
	Level  Level  `json:"level"`
	Detail string `json:"detail"`
	Fix    string `json:"fix,omitempty"`
}

// Needs is what a forwarder asks of its machine.
type Needs struct {
	// Survey means that there is no config, so that every card is looked at, and nothing is a failure.
	Survey bool
	// Cards are the addresses of PCI devices.
	Cards []string
	// Interfaces are those of Linux that ports are on.
	Interfaces []Interface
	Cores      []int
	// HugepagesMB is zero if there is no need for any.
	HugepagesMB int
	// LacksDPDK means that the ports need DPDK, and the build has none.
	LacksDPDK bool
}

// An Interface is one of Linux's, and the MTU of the port on it.
type Interface struct {
	Name string
	MTU  int
}

type exam struct {
	Needs
	root     fs.FS
	findings []Finding
}

// Examine checks the machine whose root directory that is.
func Examine(root fs.FS, n Needs) []Finding {
	e := &exam{Needs: n, root: root}
	if e.Survey {
		e.Cards = e.allCards()
	}
	if e.LacksDPDK {
		e.fail("dpdk", "this build of Waymark has no DPDK", "run `make dpdk build`")
	}
	e.checkCPU()
	e.checkHugepages()
	e.checkIOMMU()
	e.checkBinding()
	e.checkIsolation()
	e.checkNUMA()
	return e.findings
}

func (e *exam) pass(check, format string, args ...any) {
	e.findings = append(e.findings, Finding{check, OK, fmt.Sprintf(format, args...), ""})
}

func (e *exam) warn(check, detail, fix string) {
	e.findings = append(e.findings, Finding{check, Warning, detail, fix})
}

func (e *exam) fail(check, detail, fix string) {
	if e.warn(check, detail, fix); !e.Survey {
		e.findings[len(e.findings)-1].Level = Failure
	}
}

// read returns "" for a file that is not there.
func (e *exam) read(path string) string {
	data, _ := fs.ReadFile(e.root, path)
	return strings.TrimSpace(string(data))
}

func (e *exam) exists(path string) bool {
	_, err := fs.Stat(e.root, path)
	return err == nil
}

func (e *exam) glob(pattern string) []string {
	paths, _ := fs.Glob(e.root, pattern)
	return paths
}

// cores reads a list such as "0-3,8".
func (e *exam) cores(path string) (cores []int) {
	const most = 8192
	for span := range strings.SplitSeq(e.read(path), ",") {
		from, to, _ := strings.Cut(span+"-"+span, "-")
		to, _, _ = strings.Cut(to, "-")
		first, err := strconv.Atoi(from)
		last, _ := strconv.Atoi(to)
		for core := first; err == nil && core <= min(last, most); core++ {
			cores = append(cores, core)
		}
	}
	return cores
}

func list(cores []int) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(cores), "[]"), " ", ",")
}

func without(cores, others []int) []int {
	return slices.DeleteFunc(slices.Clone(cores), func(core int) bool { return slices.Contains(others, core) })
}

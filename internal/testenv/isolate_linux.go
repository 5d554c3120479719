package testenv

import (
	"errors"
	"flag"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

const isolatedVariable = "TEST_IS_ISOLATED"

// Isolate runs a top-level test again in a process with network and mount namespaces of its own, and
// reports whether this is that process. Nothing that it sends or mounts can reach the machine, and all
// that it starts ends with it. Without root, it needs user namespaces.
func Isolate(t *testing.T) (inside bool) {
	t.Helper()
	if os.Getenv(isolatedVariable) == t.Name() {
		Must(t, syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""))
		if err := errors.Join(syscall.Mount("proc", "/proc", "proc", 0, ""), syscall.Mount("tmpfs", "/run", "tmpfs", 0, "")); err != nil {
			t.Skipf("needs the privilege to mount: %v", err)
		}
		Run(t, "ip", "link", "set", "lo", "up")
		return true
	}
	self, err := os.Executable()
	Must(t, err)
	args := []string{"-test.run=^" + t.Name() + "$", "-test.v", "-test.timeout=4m"}
	flag.Visit(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "test.") {
			args = append(args, "-"+f.Name+"="+f.Value.String())
		}
	})
	cmd := exec.CommandContext(t.Context(), self, args...)
	cmd.Env = append(os.Environ(), isolatedVariable+"="+t.Name())
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWPID, Pdeathsig: syscall.SIGKILL}
	if attr := cmd.SysProcAttr; os.Geteuid() != 0 {
		attr.Cloneflags |= syscall.CLONE_NEWUSER
		attr.UidMappings, attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}, []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	out, err := cmd.CombinedOutput()
	switch _, ran := errors.AsType[*exec.ExitError](err); {
	case err != nil && !ran:
		t.Skipf("needs the privilege to make namespaces: %v", err)
	case err != nil:
		t.Fatalf("%v\n%s", err, out)
	case strings.Contains(string(out), "\n--- SKIP"):
		t.Skipf("%s", out)
	}
	t.Logf("%s", out)
	return false
}

// IP runs `ip` on each line of a script.
func IP(t testing.TB, script string) {
	t.Helper()
	for line := range strings.Lines(strings.TrimSpace(script)) {
		Run(t, "ip", strings.Fields(line)...)
	}
}

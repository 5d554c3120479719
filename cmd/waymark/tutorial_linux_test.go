package main

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/waymark-net/waymark/internal/testenv"
)

func needTUN(t *testing.T) {
	device, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0)
	if err != nil {
		t.Skipf("needs the privilege to make a TUN device: %v", err)
	}
	testenv.Must(t, device.Close())
}

// TestTutorial types each command of the tutorial into a shell, which stops at the first that fails.
func TestTutorial(t *testing.T) {
	if needTUN(t); !testenv.Isolate(t) {
		return
	}
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "tutorial.md"))
	testenv.Must(t, err)
	var typed strings.Builder
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(page, -1) {
		typed.Write(block[1])
	}
	ctx, cancel := context.WithTimeout(t.Context(), 90*time.Second)
	defer cancel()
	shell, dir := exec.CommandContext(ctx, "bash"), t.TempDir()
	shell.Stdin, shell.WaitDelay = strings.NewReader(typed.String()), time.Second
	shell.Env = append(os.Environ(), "SHELLOPTS=errexit", "TMPDIR="+dir, "GORACE=atexit_sleep_ms=0 halt_on_error=1",
		"PATH="+os.Getenv("PATH")+":"+filepath.Dir(testenv.Program(t, "ip"))+":"+filepath.Dir(testenv.Program(t, "ping")))
	out, err := shell.CombinedOutput()
	const want = `(?s)\* \w+:0 > \w+:1\.0\.0\.0 > \w+:1\.1\.0\.0 > \w+:1 > \w+:0  \(.* ms, MTU 1192\)\nseq 1: 56 bytes from.*64 bytes from 100.64.0.2` +
		`.*refused by \w+: bob has had enough.*as it should`
	if err != nil || !regexp.MustCompile(want).Match(out) {
		logs, _ := filepath.Glob(filepath.Join(dir, "*", "*", "*.log"))
		t.Errorf("%v; want %s in:\n%s\n%s", err, want, out, testenv.Run(t, "tail", append(logs, os.DevNull)...))
	}
}

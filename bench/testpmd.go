package bench

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"time"
)

const testpmd = "dpdk-testpmd"

var testpmdRate = regexp.MustCompile(`Tx-pps:\s+(\d+)`)

// runTestpmd returns the Mpps at which DPDK's own test program does nothing but rewrite the MAC
// addresses of a trial's capture, on the driver and the core that the forwarder gets.
func runTestpmd(ctx context.Context, t *trial, length time.Duration) (float64, error) {
	cores := usableCores()
	device, err := pcapDevice(t.capture())
	if err != nil || len(cores) == 0 {
		return 0, errors.Join(err, errors.New("cannot run "+testpmd+" here"))
	}
	seconds := max(1, int(length.Round(time.Second).Seconds()))
	ctx, stop := context.WithTimeout(ctx, length+time.Minute)
	defer stop()
	cmd := exec.CommandContext(ctx, testpmd,
		"--no-huge", "-m", strconv.Itoa(DPDKMemoryMB), "--no-pci", "--no-shconf", "--no-telemetry",
		fmt.Sprintf("--lcores=0@%d,1@%d", cores[0], cores[len(cores)-1]), "--vdev", device,
		"--", "--forward-mode=mac", "--stats-period=1", "--no-mlockall",
		fmt.Sprint("--total-num-mbufs=", t.Packets+spareBuffers), fmt.Sprint("--mbuf-size=", max(2176, t.Size+256)))
	var complaints bytes.Buffer
	cmd.Stderr, cmd.WaitDelay = &complaints, 5*time.Second
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return 0, fmt.Errorf("%w; %s is in the package dpdk-dev", err, testpmd)
	}

	// The first report has no rate yet, and the second includes the warming up.
	const warmUp = 2
	reports, sum := 0, 0.0
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if m := testpmdRate.FindSubmatch(lines.Bytes()); m != nil && reports < warmUp+seconds {
			pps, _ := strconv.ParseFloat(string(m[1]), 64)
			if reports++; reports > warmUp {
				sum += pps
			}
			if reports == warmUp+seconds {
				stop()
			}
		}
	}
	if err := cmd.Wait(); reports < warmUp+seconds || sum == 0 {
		return 0, fmt.Errorf("%s forwarded nothing (%w): %s", testpmd, err, complaints.Bytes())
	}
	return sum / float64(seconds) / 1e6, nil
}

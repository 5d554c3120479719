//go:build !linux

package bench

func usableCores() []int { return nil }

func cpuName() string { return "unknown" }

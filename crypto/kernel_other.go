//go:build !amd64 || purego

package crypto

func vectorKernels() []Kernel { return nil }

func (Kernel) expand(s *schedule, keys *column, n int) { expandPortable(s, keys, n) }

func (Kernel) encrypt(s *schedule, dst, a, b *column, n int) { encryptPortable(s, dst, a, b, n) }

func (Kernel) absorb(s *schedule, state *column, data *[lanes][]byte, length, n int) {
	absorbPortable(s, state, data, length, n)
}

func (Kernel) compress(*hashLanes, int, int) { panic("the portable kernel hashes with Sum") }

func (Kernel) spreadSteps(c *columns, steps []PRFStep) { spreadStepsPortable(c, steps) }

func (Kernel) collectSteps(steps []PRFStep, state *column) { collectStepsPortable(steps, state) }

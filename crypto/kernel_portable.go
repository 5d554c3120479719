package crypto

import "github.com/waymark-net/waymark/crypto/internal/bitslice"

// The portable kernel takes four lanes at a time. It keeps their bitsliced round keys in the same
// 64 bytes of the schedule that the vector kernels use for those lanes.

func quad(c *column, first int) *bitslice.Blocks { return (*bitslice.Blocks)(c[first:]) }

func roundKeys(s *schedule, first int) (keys bitslice.Schedule) {
	for r := range keys {
		keys[r] = quad(&s[r], first)
	}
	return keys
}

func expandPortable(s *schedule, keys *column, n int) {
	for i := 0; i < n; i += bitslice.Lanes {
		rk := roundKeys(s, i)
		rk.Expand(quad(keys, i))
	}
}

func encryptPortable(s *schedule, dst, a, b *column, n int) {
	for i := range n {
		wideAt(&a[i]).xor(wideAt(&b[i])).store(&dst[i])
	}
	for i := 0; i < n; i += bitslice.Lanes {
		rk := roundKeys(s, i)
		rk.Encrypt(quad(dst, i))
	}
}

func absorbPortable(s *schedule, state *column, data *[lanes][]byte, length, n int) {
	var blocks column
	for offset := 0; offset < length; offset += BlockSize {
		for i := range n {
			blocks[i] = Block(data[i][offset:])
		}
		encryptPortable(s, state, state, &blocks, n)
	}
}

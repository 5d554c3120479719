package crypto

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"

	"github.com/zeebo/blake3"
)

// Sum returns the BLAKE3-256 hash of msg.
func Sum(msg []byte) Digest { return blake3.Sum256(msg) }

// CMAC returns the AES-CMAC of msg (RFC 4493).
func CMAC(key Key, msg []byte) Block {
	c := newCipher(key)
	k1 := loadWide(encrypt(c, Block{})).double()
	return cbcMAC(c, k1.block(), k1.double().block(), msg)
}

// XCBC returns the AES-XCBC-MAC of msg (RFC 3566). ICING's PRF-96 is its first 12 bytes.
func XCBC(key Key, msg []byte) Block {
	c := newCipher(key)
	return cbcMAC(newCipher(encrypt(c, filled(1))), encrypt(c, filled(2)), encrypt(c, filled(3)), msg)
}

// cbcMAC is what CMAC and XCBC share. The last block is masked with one of two subkeys, according
// to whether it is whole or had to be padded.
func cbcMAC(c cipher.Block, whole, padded Block, msg []byte) Block {
	var state Block
	for ; len(msg) > BlockSize; msg = msg[BlockSize:] {
		subtle.XORBytes(state[:], state[:], msg)
		c.Encrypt(state[:], state[:])
	}
	subtle.XORBytes(state[:], state[:], msg)
	subkey := whole
	if len(msg) < BlockSize {
		state[len(msg)] ^= 0x80
		subkey = padded
	}
	subtle.XORBytes(state[:], state[:], subkey[:])
	c.Encrypt(state[:], state[:])
	return state
}

func newCipher(key Key) cipher.Block {
	c, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // a Key always has a valid length
	}
	return c
}

func encrypt(c cipher.Block, b Block) Block {
	c.Encrypt(b[:], b[:])
	return b
}

func filled(b byte) Block {
	word := uint64(b) * 0x0101010101010101
	return wide{word, word}.block()
}

// A wide is a block as a big-endian number, which the compiler keeps in two registers.
type wide struct{ hi, lo uint64 }

func loadWide(b Block) wide { return wideAt(&b) }

func wideAt(b *Block) wide {
	return wide{binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint64(b[8:])}
}

func (w wide) store(b *Block) {
	binary.BigEndian.PutUint64(b[:8], w.hi)
	binary.BigEndian.PutUint64(b[8:], w.lo)
}

func (w wide) block() (b Block) {
	w.store(&b)
	return b
}

func (w wide) xor(x wide) wide { return wide{w.hi ^ x.hi, w.lo ^ x.lo} }

// double multiplies by x in GF(2¹²⁸), without a branch on the secret top bit.
func (w wide) double() wide {
	return wide{w.hi<<1 | w.lo>>63, w.lo<<1 ^ uint64(int64(w.hi)>>63)&0x87}
}

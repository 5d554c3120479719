package crypto

import (
	"crypto/hkdf"
	"crypto/sha256"
)

// InsideKey returns the key by which the holders of k know each other's packets, on links within
// their realm. It gives away nothing of k.
func (k *RealmKey) InsideKey() Key {
	key, err := hkdf.Key(sha256.New, k.seed[:], nil, "waymark inside 1", BlockSize)
	if err != nil {
		panic(err) // only for a length that HKDF cannot give
	}
	return Key(key)
}

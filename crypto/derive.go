package crypto

import (
	"crypto/hkdf"
	"crypto/sha256"
)

// MaskKey returns the key that hides neighbor IDs, given a SNAPP key. Like the next three, it gives away nothing of k.
func (k Key) MaskKey() Key { return derive(k[:], "waymark snapp mask 1") }

// AddressKey returns the key that seals the addresses of anonymous senders, given a SNAPP key.
func (k Key) AddressKey() Key { return derive(k[:], "waymark snapp address 1") }

// AccountKey returns the key from which accountable senders' session keys derive, given a SNAPP key.
func (k Key) AccountKey() Key { return derive(k[:], "waymark snapp account 1") }

// UpdateKey returns the key that authenticates SAVE's updates between two routers, given their pairwise key.
func (k Key) UpdateKey() Key { return derive(k[:], "waymark save 1") }

// InsideKey returns the key by which the holders of k know each other's packets, on links within
// their realm. It gives away nothing of k.
func (k *RealmKey) InsideKey() Key { return derive(k.seed[:], "waymark inside 1") }

func derive(secret []byte, purpose string) Key {
	key, err := hkdf.Key(sha256.New, secret, nil, purpose, BlockSize)
	if err != nil {
		panic(err) // only for a length that HKDF cannot give
	}
	return Key(key)
}

package crypto_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"testing"

	"github.com/waymark-net/waymark/crypto"
)

// Forwarders of different releases must agree on it, so this spells out RFC 5869.
func TestInsideKeyIsTheDocumentedOne(t *testing.T) {
	seed := [32]byte{1, 2, 3}
	extract := hmac.New(sha256.New, nil)
	extract.Write(seed[:])
	expand := hmac.New(sha256.New, extract.Sum(nil))
	expand.Write([]byte("waymark inside 1\x01"))
	if crypto.RealmKeyFromSeed(seed).InsideKey() != crypto.Key(expand.Sum(nil)) {
		t.Error("it is another")
	}
}

// Package account is the cryptography of SNAPP's sender accountability (§5.2 of the paper), one packet at a time.
// Senders, the routers' slow path and operators all use it. Each packet that it is given has been parsed, and is of
// the type in question.
package account

import (
	"crypto/ed25519"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

const (
	setupPurpose   = "waymark snapp setup 1"
	sessionPurpose = "waymark snapp session 1"
)

// signed returns what the signature of a SETUP covers.
func signed(ip wire.IPv4) []byte {
	p := wire.SNAPP(ip.Payload())
	return slices.Concat([]byte(setupPurpose), ip.Src().AsSlice(), ip.Dst().AsSlice(), []byte{byte(p.NextProtocol())}, p.Covered())
}

// Sign writes the signature of a SETUP.
func Sign(ip wire.IPv4, key *crypto.RealmKey) {
	copy(wire.SNAPP(ip.Payload()).Signature(), ed25519.Sign(key.Signer(), signed(ip)))
}

// SessionInput fills the two blocks whose CMAC, under a router's account key, is a session key.
func SessionInput(first, second *crypto.Block, ip wire.IPv4, sender wire.SenderID, s wire.Segment) {
	*first = sender
	binary.BigEndian.PutUint64(second[:], binary.BigEndian.Uint64(ip[12:20]))
	binary.BigEndian.PutUint64(second[8:], uint64(s)<<32)
}

// SessionKey returns the key that a router shares with a sender, for one segment between two addresses.
func SessionKey(accountKey crypto.Key, ip wire.IPv4, sender wire.SenderID, s wire.Segment) crypto.Key {
	var first, second crypto.Block
	SessionInput(&first, &second, ip, sender, s)
	return crypto.CMAC(accountKey, slices.Concat(first[:], second[:]))
}

// SealKey returns a session key as it goes in a SETUP.
func SealKey(to realm.Name, session crypto.Key) ([]byte, error) {
	return crypto.Seal(to, []byte(sessionPurpose), session[:])
}

// OpenKey is the reverse of [SealKey].
func OpenKey(key *crypto.RealmKey, sealed []byte) (crypto.Key, error) {
	session, err := key.Open([]byte(sessionPurpose), sealed)
	if err != nil || len(session) != crypto.BlockSize {
		return crypto.Key{}, errors.New("a session key is not sealed to this sender")
	}
	return crypto.Key(session), nil
}

func mac(session crypto.Key, digest *crypto.Digest) []byte {
	tag := crypto.CMAC(session, digest[:])
	return tag[:wire.PacketMACLen]
}

// PutMACs writes each router's MAC in a USE.
func PutMACs(p wire.SNAPP, sessions []crypto.Key) {
	digest := crypto.Sum(p.Covered())
	for i, session := range sessions {
		copy(p.Attachment(i), mac(session, &digest))
	}
}

// Vouches reports whether the MAC in slot i of a USE is right under a router's account key.
func Vouches(accountKey crypto.Key, ip wire.IPv4, i int) bool {
	return vouches(accountKey, ip, i, new(crypto.Sum(wire.SNAPP(ip.Payload()).Covered())))
}

func vouches(accountKey crypto.Key, ip wire.IPv4, i int, digest *crypto.Digest) bool {
	p := wire.SNAPP(ip.Payload())
	return subtle.ConstantTimeCompare(p.Attachment(i), mac(SessionKey(accountKey, ip, *p.SenderID(), p.Segment(i)), digest)) == 1
}

// Attribute returns the index of the first account key under which some slot of a USE is right, or -1. If there is
// one, the packet's sender has made it: its addresses, its protocol and its payload.
func Attribute(accountKeys []crypto.Key, ip wire.IPv4) int {
	p := wire.SNAPP(ip.Payload())
	digest := crypto.Sum(p.Covered())
	return slices.IndexFunc(accountKeys, func(key crypto.Key) bool {
		for i := range p.Count() {
			if vouches(key, ip, i, &digest) {
				return true
			}
		}
		return false
	})
}

package pathrate

import (
	"net/netip"
	"slices"
	"testing"
	"time"
)

func TestAFloodFromMadeUpSendersLeavesRoomBesideIt(t *testing.T) {
	const rate, seconds = 1200, 10
	address := func(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}) }
	honest := []netip.Addr{address(1), address(2), address(3)}
	for shared := range len(honest) + 1 {
		fair := 0 // of some limiters, for in any one the two may have the same hash
		for range 5 {
			l, flooded, refused := New(rate, 100), 0, 0
			for ms := range seconds * 1000 {
				now := time.Duration(ms) * time.Millisecond
				// The flooder's own address, which a relay has written, and then any.
				if l.Allow(0, append(slices.Clone(honest[:shared]), address(4), address(ms)), now) {
					flooded++
				}
				if ms%25 == 24 && !l.Allow(0, honest, now) {
					refused++
				}
			}
			if share := rate * seconds / (shared + 2); flooded > share+100 {
				t.Fatalf("behind %d relays, the flood has had %d, and its share is %d", shared, flooded, share)
			} else if refused == 0 && flooded > share*9/10 {
				fair++
			}
		}
		if fair < 3 {
			t.Errorf("a flood that shares %d relays was held to its share, and let the rest through, only %d times", shared, fair)
		}
	}
}

func TestAllowAllocatesNothing(t *testing.T) {
	l, path := New(1000, 10), slices.Repeat([]netip.Addr{netip.MustParseAddr("10.0.0.1")}, 33)
	if n := testing.AllocsPerRun(10, func() { l.Allow(1, path, 0) }); n != 0 {
		t.Errorf("it allocates %v times", n)
	}
}

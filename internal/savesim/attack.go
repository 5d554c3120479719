package savesim

import "math/rand/v2"

// attackDraws is enough to know a share to within half a percent. A small network has too few attacks to need so many.
const attackDraws = 50_000

// attack has hosts at random routers send to random others, in the name of any router's hosts but their own. A router that filters
// in either way knows its own hosts, and stops them at once.
func (t *truth) attack(in tables, random *rand.Rand) (a Attacks) {
	n := len(t.names)
	for range min(attackDraws, 10*n*n*n) {
		attacker, claimed, victim := node(random.IntN(n)), node(random.IntN(n)), node(random.IntN(n))
		flow := random.Uint64()
		if claimed == attacker || len(t.next(attacker, victim)) == 0 {
			continue
		}
		bySAVE, byURPF := t.deployed[attacker], t.deployed[attacker]
		for at := attacker; at != victim && (!bySAVE || !byURPF); {
			hops := t.next(at, victim)
			by := hops[flow%uint64(len(hops))]
			at, flow = t.arcs[by].to, flow/uint64(len(hops))
			bySAVE, byURPF = bySAVE || t.drops(in.check(at, claimed, t.entry(by))), byURPF || t.failsURPF(claimed, by)
		}
		a.Sent, a.Arrived, a.URPFArrived = a.Sent+1, a.Arrived+oneIf(!bySAVE), a.URPFArrived+oneIf(!byURPF)
		if t.deployed[claimed] {
			a.ProtectedSent, a.ProtectedArrived = a.ProtectedSent+1, a.ProtectedArrived+oneIf(!bySAVE)
		}
	}
	return a
}

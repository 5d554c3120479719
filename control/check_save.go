package control

import (
	"fmt"

	"github.com/waymark-net/waymark/dataplane"
)

// doubtSAVE names what is likely a slip in SAVE's tables, and would have valid packets dropped or spoofed ones missed.
func doubtSAVE(t *dataplane.Tables) (doubts []string) {
	hasPeers := map[string]bool{}
	for p := range t.SAVEPeers() {
		for _, port := range t.PortsOf(p) {
			hasPeers[port] = true
		}
	}
	if t.Config().SAVEKey != nil && len(hasPeers) == 0 {
		doubts = append(doubts, "save.key is set but save.peers is empty, so other routers' updates end here and nothing is learned")
	}
	hasSources := map[string]bool{}
	for s := range t.SAVESources() {
		for _, port := range s.Ports {
			hasSources[port] = true
		}
	}
	routed := routedPorts(t)
	for p := range t.SAVEPorts() {
		if p.Unknown == dataplane.SAVEDrop && routed[p.Port] && !hasPeers[p.Port] && !hasSources[p.Port] {
			doubts = append(doubts, fmt.Sprintf("port %q leads to other networks but has no peer and no source, so it drops all that is not from its own subnets", p.Port))
		}
		if p.Mirror != "" && p.Spoofed != dataplane.SAVEFlag && p.Unknown != dataplane.SAVEFlag {
			doubts = append(doubts, fmt.Sprintf("port %q has a mirror but flags nothing, and only flagged packets are mirrored", p.Port))
		}
	}
	return doubts
}

// routedPorts returns those that static routes lead to.
func routedPorts(t *dataplane.Tables) map[string]bool {
	ports, neighbors := map[string]bool{}, map[string]bool{}
	for r := range t.Routes() {
		for i := 0; i < len(r.NextHops) && r.Origin == dataplane.Static; i++ {
			ports[r.NextHops[i].Port], neighbors[r.NextHops[i].Neighbor] = true, true
		}
	}
	for n := range t.Neighbors() {
		if neighbors[n.Name] {
			ports[n.Port], ports[t.PortFor(n.Address)] = true, true
		}
	}
	return ports
}

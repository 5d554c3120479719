// Package drop declares every reason for which the forwarder drops a packet. The counters, the
// metrics and docs/drop-reasons.md all come from this list.
package drop

import "iter"

//go:generate go run ./internal/mkdoc ../../docs/drop-reasons.md

// A Reason says why a packet was dropped. Its name is stable across releases; its number is not.
type Reason uint8

// The reasons. [Reason.Description] explains each.
const (
	NoVerdict Reason = iota

	Oversize
	OtherHost
	UnsupportedProtocol
	Truncated
	BadVersion
	BadLength
	BadIndex
	BadType
	BadChecksum
	Fragment
	TTLExpired
	NoKey
	NoRoute

	ICINGWrongRealm
	ICINGUnknownNeighbor
	ICINGUnknownVnode
	ICINGRevoked
	ICINGEntryDenied
	ICINGNoNextHop
	ICINGExitDenied
	ICINGBadConsent
	ICINGBadName
	ICINGBadProvenance

	SNAPPBadStart
	SNAPPPathEnded
	SNAPPBadAuthenticator
	SNAPPUnknownNextHop
	SNAPPPathTooLong

	SlowPathFull
	WorkerFull
	TooBig
	TransmitFull
	Shutdown

	count
)

var reasons = [count]struct{ name, description string }{
	NoVerdict: {"no_verdict", "No stage decided on the packet. This is a fault in Waymark."},

	Oversize:            {"oversize", "The frame is over the MTU of the port it came in on, or the driver split it."},
	OtherHost:           {"other_host", "The destination MAC address is not the port's, and the port is not promiscuous."},
	UnsupportedProtocol: {"unsupported_protocol", "The frame is neither ICING nor SNAPP, or it has a VLAN tag."},
	Truncated:           {"truncated", "The packet is shorter than its header says."},
	BadVersion:          {"bad_version", "The IP, ICING or SNAPP version is unknown."},
	BadLength:           {"bad_length", "A length in the header is impossible."},
	BadIndex:            {"bad_index", "The path index or segment pointer is outside the path."},
	BadType:             {"bad_type", "The SNAPP packet type is unknown."},
	BadChecksum:         {"bad_checksum", "The IPv4 header checksum is wrong."},
	Fragment:            {"fragment", "The packet is an IPv4 fragment, which cannot be verified by itself."},
	TTLExpired:          {"ttl_expired", "The IPv4 time to live ran out."},
	NoKey:               {"no_key", "The forwarder has no keys for this protocol."},
	NoRoute:             {"no_route", "No route matches the destination."},

	ICINGWrongRealm:      {"icing_wrong_realm", "The path names another realm at the path index."},
	ICINGUnknownNeighbor: {"icing_unknown_neighbor", "The packet did not come from a configured neighbor."},
	ICINGUnknownVnode:    {"icing_unknown_vnode", "No rule covers the packet's vnode in this realm."},
	ICINGRevoked:         {"icing_revoked", "The vnode, the path or a realm on it is revoked."},
	ICINGEntryDenied:     {"icing_entry_denied", "The neighbor that sent the packet may not enter by this vnode."},
	ICINGNoNextHop:       {"icing_no_next_hop", "No neighbor leads to the next realm and vnode."},
	ICINGExitDenied:      {"icing_exit_denied", "This vnode may not leave by any neighbor that leads to the next realm."},
	ICINGBadConsent:      {"icing_bad_consent", "Vb is wrong: the proof of consent is forged or expired, or the path or payload was altered."},
	ICINGBadName:         {"icing_bad_name", "A realm name on the path is not a usable public key."},
	ICINGBadProvenance:   {"icing_bad_provenance", "Va is wrong: the packet skipped an earlier realm, or its sender is not who it claims."},

	SNAPPBadStart:         {"snapp_bad_start", "A host sent a pointer other than 0, or S is not 0 at the start of the path."},
	SNAPPPathEnded:        {"snapp_path_ended", "A USE packet has no segment left for this router."},
	SNAPPBadAuthenticator: {"snapp_bad_authenticator", "The segment is forged, out of place, or signed with a key that has expired."},
	SNAPPUnknownNextHop:   {"snapp_unknown_next_hop", "The segment is valid, but its neighbor has been deleted."},
	SNAPPPathTooLong:      {"snapp_path_too_long", "A SETUP packet already has 255 segments."},

	SlowPathFull: {"slow_path_full", "The packet needed a key derived, and its vnode's share of the slow path was used up."},
	WorkerFull:   {"worker_full", "The worker that the packet was handed to is behind."},
	TooBig:       {"too_big", "The packet is over the MTU of the port it would leave by."},
	TransmitFull: {"transmit_full", "The port it would leave by had no room, or no link."},
	Shutdown:     {"shutdown", "The forwarder stopped while it held the packet."},
}

// All returns every reason.
func All() iter.Seq[Reason] {
	return func(yield func(Reason) bool) {
		for r := range count {
			if !yield(r) {
				return
			}
		}
	}
}

// String returns the name of r, as metrics and JSON have it.
func (r Reason) String() string { return reasons[r].name }

// Description explains r to an operator.
func (r Reason) Description() string { return reasons[r].description }

// MarshalText implements [encoding.TextMarshaler].
func (r Reason) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

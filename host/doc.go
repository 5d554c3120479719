// Package host is ICING for programs on end hosts, as its subpackage snapp is SNAPP. They need neither cgo nor DPDK.
//
// [Join] gives a [Conn], which is a [net.PacketConn]. It finds paths to names, gets consent for them,
// and keeps them working.
//
// The rest builds and verifies single packets, and does no I/O: put what it builds in an Ethernet frame or a UDP
// datagram. An [ICINGSender] proves consent and origin for one path, and an [ICINGReceiver] checks the whole path
// and drops replays.
package host

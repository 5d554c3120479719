// Package host is for programs on end hosts. It needs neither cgo nor DPDK.
//
// [Join] gives a [Conn], which is a [net.PacketConn] over ICING. It finds paths to names, gets consent for them,
// and keeps them working.
//
// The rest builds and verifies single packets, and does no I/O: put what it builds in an Ethernet frame, a UDP
// datagram or a raw IP socket. For ICING, an [ICINGSender] proves consent and origin for one path, and an
// [ICINGReceiver] checks the whole path and drops replays. For SNAPP, a [SNAPPSender] sets up a path and then
// uses it, and [ReceiveSNAPP] yields the embedding to send back.
package host

// Package wrap is WRAP for programs on end hosts. It needs neither cgo nor DPDK.
//
// [Listen] gives a [Conn], which is a [net.PacketConn] of UDP in WRAP. Its peers are other Conns, or ordinary UDP programs
// behind a WRAPID gateway. [Lookup] asks a gateway for the [Path] to a name.
//
// [Append] and [Receive] build and read single IPv4 packets, and do no I/O.
package wrap

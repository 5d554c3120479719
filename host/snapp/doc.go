// Package snapp is SNAPP for programs on end hosts. It needs neither cgo nor DPDK.
//
// [Listen] gives a [Conn], which is a [net.PacketConn]. It pins paths to its peers, and keeps them pinned.
//
// The rest builds and reads single IPv4 packets, and does no I/O. A [Flow] makes SETUP packets, and [Receive] yields the
// [Embedding] to send back. From that, the flow makes a [Pin], which makes USE packets.
package snapp

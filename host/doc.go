// Package host builds and verifies the packets of end hosts. It does no I/O, and needs neither cgo
// nor DPDK: put what it builds in an Ethernet frame, a UDP datagram or a raw IP socket.
//
// For ICING, an [ICINGSender] proves consent and origin for one path, and an [ICINGReceiver] checks
// the whole path and drops replays. For SNAPP, a [SNAPPSender] sets up a path and then uses it, and
// [ReceiveSNAPP] yields the embedding to send back.
package host

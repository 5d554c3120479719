// Package endpoint is the two ends of an ICING path: hosts, and servers that take calls in ICING packets. A
// [Sender] and a [Receiver] make and check single packets. An [Endpoint] puts them on a link, and carries
// datagrams, and questions that bring their own return path. It knows nothing of how paths are found.
package endpoint

package snapp_test

import (
	"fmt"
	"log"
	"net"
	"net/netip"

	"github.com/waymark-net/waymark/host/snapp"
)

// Two hosts exchange a datagram. A pipe joins them here. Without a Link, each sends by the kernel's routes.
func Example() {
	here, there := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	near, far := net.Pipe()
	sender, err := snapp.Listen(snapp.Config{Address: here, Link: near})
	if err != nil {
		log.Fatal(err)
	}
	receiver, err := snapp.Listen(snapp.Config{Address: there, Link: far})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := sender.WriteTo([]byte("hello"), snapp.Addr{IP: there}); err != nil {
		log.Fatal(err)
	}
	buffer := make([]byte, snapp.MaxDatagram)
	n, from, err := receiver.ReadFrom(buffer)
	fmt.Println(string(buffer[:n]), "from", from, err)
	fmt.Println(sender.Close(), receiver.Close())
	// Output:
	// hello from 192.0.2.1 <nil>
	// <nil> <nil>
}

package wrap_test

import (
	"fmt"
	"log"
	"net"
	"net/netip"

	"github.com/waymark-net/waymark/host/wrap"
	"github.com/waymark-net/waymark/wire"
)

// A server replies along the reversed path. A pipe joins the two here. Without a Link, each sends by the kernel's routes.
func Example() {
	here, there := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	near, far := net.Pipe()
	client, err := wrap.Listen(wrap.Config{Address: here, Link: near})
	if err != nil {
		log.Fatal(err)
	}
	server, err := wrap.Listen(wrap.Config{Address: there, Port: 7, Link: far})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := client.WriteTo([]byte("hello"), wrap.Addr{Path: wrap.Path{there}, Port: 7}); err != nil {
		log.Fatal(err)
	}
	buffer := make([]byte, wrap.MaxDatagram)
	n, from, err := server.ReadFrom(buffer)
	if err == nil {
		_, err = server.WriteTo(buffer[:n], from)
	}
	if err != nil {
		log.Fatal(err)
	}
	n, from, err = client.ReadFrom(buffer)
	fmt.Println(string(buffer[:n]), "from", from, err)
	fmt.Println(client.Close(), server.Close())
	// Output:
	// hello from 192.0.2.2:7 <nil>
	// <nil> <nil>
}

// Host S of Figure 2 of the paper sends to D by way of relays A and B.
func ExampleAppend() {
	path, err := wrap.ParsePath("10.0.0.1,10.1.0.2,10.9.0.7")
	if err != nil {
		log.Fatal(err)
	}
	packet, err := wrap.Append(nil, netip.MustParseAddr("10.0.0.7"), path, wire.ProtocolNone, nil)
	if err != nil {
		log.Fatal(err)
	}
	ip := wire.IPv4(packet)
	header := wire.WRAP(ip.Payload())
	fmt.Println(ip.Src(), ip.Dst(), header.ForwardPath(), header.ReversePath())
	// Output: 10.0.0.7 10.0.0.1 [10.1.0.2 10.9.0.7] []
}

package host_test

import (
	"context"
	"fmt"
	"log"
	"net"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/host"
	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

// Two neighboring realms exchange a packet. On a longer path, each forwarder between them gives its
// proof of consent too, with `waymark ctl poc`.
func Example() {
	from, to, master := crypto.NewRealmKey(), crypto.NewRealmKey(), crypto.NewKey()
	path := realm.Path{{Realm: from.Name()}, {Realm: to.Name(), Vnode: 80}}
	poc, err := host.PoC(master, path, 1)
	if err != nil {
		log.Fatal(err)
	}
	sender, err := host.NewICINGSender(host.ICINGSenderConfig{Key: from, Path: path, PoCs: []crypto.Key{poc}})
	if err != nil {
		log.Fatal(err)
	}
	packet, err := sender.Append(nil, wire.ProtocolUDP, []byte("hello"))
	if err != nil {
		log.Fatal(err)
	}

	receiver := host.NewICINGReceiver(to, master)
	message, err := receiver.Receive(packet)
	fmt.Println(string(message.Payload), err)
	_, err = receiver.Receive(packet)
	fmt.Println(err)
	// Output:
	// hello <nil>
	// the packet has been received before, or is too late to tell
}

// A host joins its provider, and sends each datagram back along its return path.
func ExampleJoin() {
	config, err := host.LoadConfig("host.yaml")
	if err != nil {
		log.Fatal(err)
	}
	conn, err := host.Join(context.Background(), config)
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	_, err = conn.WriteTo([]byte("hello"), host.Addr{Name: "www.example"})
	for buffer := make([]byte, host.MaxDatagram); err == nil; {
		var n int
		var from net.Addr
		if n, from, err = conn.ReadFrom(buffer); err == nil {
			_, err = conn.WriteTo(buffer[:n], from)
		}
	}
	log.Print(err)
}

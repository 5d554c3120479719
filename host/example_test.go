package host_test

import (
	"fmt"
	"log"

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

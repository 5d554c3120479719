package client

import (
	"google.golang.org/grpc"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/realmrpc"
	"github.com/waymark-net/waymark/internal/yamldoc"
	"github.com/waymark-net/waymark/realm"
)

// RealmServer returns what the clients of ConsentService, PathService and ConfigurationService take. Each call
// connects over TLS as the holder of key, and only to a server that holds the key of that name.
func RealmServer(key *crypto.RealmKey, server realm.Name, address string) (grpc.ClientConnInterface, error) {
	address, err := yamldoc.Address(address, realmrpc.Port)
	if err != nil {
		return nil, err
	}
	credentials, err := realmrpc.NewCredentials(key)
	return credentials.Over(realmrpc.Contact{Realm: server, Address: address}), err
}

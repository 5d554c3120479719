// Package vectors reads the known answers in testdata/, which an independent implementation made.
package vectors

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/testenv"
	"github.com/waymark-net/waymark/realm"
	"github.com/waymark-net/waymark/wire"
)

// Hex is a byte string that JSON holds as hex digits.
type Hex []byte

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

// An ICINGCase follows one packet along its path.
type ICINGCase struct {
	Realms     []Realm         `json:"path"`
	Counter    uint64          `json:"counter"`
	Protocol   wire.IPProtocol `json:"protocol"`
	Payload    Hex             `json:"payload"`
	Digest     Hex             `json:"digest"`
	PoCs       []Hex           `json:"pocs"`        // of realms 1 to n
	SenderKeys []Hex           `json:"sender_keys"` // k(0,1) to k(0,n)
	Packets    []Hex           `json:"packets"`     // as they leave realms 0 to n-1
}

// A Realm is one hop of an ICINGCase, with its secrets.
type Realm struct {
	Seed      Hex         `json:"ed25519_seed"`
	Name      realm.Name  `json:"name"`
	MasterKey Hex         `json:"master_key"`
	Vnode     realm.Vnode `json:"vnode"`
	VnodeKey  Hex         `json:"vnode_key"`
}

// Key returns the realm's private key.
func (r Realm) Key() *crypto.RealmKey { return crypto.RealmKeyFromSeed([32]byte(r.Seed)) }

// Path returns the case's path.
func (c ICINGCase) Path() realm.Path {
	var p realm.Path
	for _, r := range c.Realms {
		p = append(p, realm.Hop{Realm: r.Name, Vnode: r.Vnode})
	}
	return p
}

// A SNAPPCase follows one IPv4 packet through a row of routers.
type SNAPPCase struct {
	Name    string   `json:"name"`
	Routers []Router `json:"routers"`
	Packets []Hex    `json:"packets"` // as sent, then as it leaves each router
}

// A Router is the settings of one hop of a SNAPPCase.
type Router struct {
	Key           Hex               `json:"key"`
	PreviousKey   Hex               `json:"previous_key"`
	NeighborBits  wire.NeighborBits `json:"neighbor_bits"`
	RoutesTo      wire.NeighborID   `json:"routes_to_neighbor"`
	BindTTL       bool              `json:"bind_ttl"`
	ReroutePinned bool              `json:"reroutes_pinned_flows"`
}

// ICING returns the cases of icing.json.
func ICING(t testing.TB) []ICINGCase { return read[ICINGCase](t, "icing.json") }

// SNAPP returns the cases of snapp.json.
func SNAPP(t testing.TB) []SNAPPCase { return read[SNAPPCase](t, "snapp.json") }

func read[Case any](t testing.TB, name string) []Case {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(testenv.Root(t), "testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	var cases []Case
	if err := json.Unmarshal(data, &cases); err != nil || len(cases) == 0 {
		t.Fatalf("%s: %d cases, %v", name, len(cases), err)
	}
	return cases
}

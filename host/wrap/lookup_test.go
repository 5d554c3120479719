package wrap

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/waymark-net/waymark/internal/testenv"
)

// serving returns a resolver whose server, at the end of a pipe, has the same TXT records for every name.
func serving(t *testing.T, records ...string) *net.Resolver {
	answer := func(c net.Conn) error {
		defer c.Close()
		var m dnsmessage.Message
		b := make([]byte, 1500)
		n, err := c.Read(b)
		if err != nil {
			return err
		}
		if err := m.Unpack(b[2:n]); err != nil {
			return err
		}
		m.Response, m.Authoritative = true, true
		for _, text := range records {
			header := dnsmessage.ResourceHeader{Name: m.Questions[0].Name, Class: dnsmessage.ClassINET}
			m.Answers = append(m.Answers, dnsmessage.Resource{Header: header, Body: &dnsmessage.TXTResource{TXT: []string{text}}})
		}
		b, err = m.Pack()
		return errors.Join(err, errorOf(c.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(b))), b...))))
	}
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		go func() {
			if err := answer(far); err != nil {
				t.Error(err)
			}
		}()
		return near, nil
	}}
}

func TestLookupReadsPathsFromTXT(t *testing.T) {
	const name = "www.bob.example."
	paths, err := Lookup(t.Context(), serving(t, "wrap=10.0.0.1,10.1.0.2,10.9.0.7", "v=spf1", "wrap=10.0.0.8"), name)
	if fmt.Sprint(paths) != "[10.0.0.1,10.1.0.2,10.9.0.7 10.0.0.8]" || err != nil {
		t.Errorf("got %v (%v)", paths, err)
	}
	if err := errorOf(Lookup(t.Context(), serving(t, "v=spf1"), name)); !errors.Is(err, ErrNoPath) {
		t.Errorf("without a path, got %v", err)
	}
	testenv.Refused(t, errorOf(Lookup(t.Context(), serving(t, "wrap=10.0.0.8", "wrap=10.0.0.1,x"), name)), "a TXT record: address 2")
	testenv.Refused(t, errorOf(Lookup(t.Context(), serving(t), name)), "no such host")
}

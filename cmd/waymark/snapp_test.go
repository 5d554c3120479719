package main

import (
	"context"
	"slices"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/waymark-net/waymark/internal/accounttest"
	"github.com/waymark-net/waymark/internal/certs"
	"github.com/waymark-net/waymark/internal/keyfile"
	"github.com/waymark-net/waymark/internal/pcapfile"
	"github.com/waymark-net/waymark/internal/traffic"
)

// writeAccountable is the script command "accountable CAPTURE KEY-FILE KIND:SENDER-FILE...". It writes a packet for each
// sender, of the kind setup, use or altered, on a path through a router with that SNAPP key.
func writeAccountable(ts *testscript.TestScript, _ bool, args []string) {
	router, err := keyfile.ReadKey(ts.MkAbs(args[1]))
	ts.Check(err)
	var frames [][]byte
	for _, arg := range args[2:] {
		kind, file, _ := strings.Cut(arg, ":")
		s := accounttest.Sender{Sender: new(traffic.Sender)}
		s.Certificate, s.Key, err = certs.LoadSender(ts.MkAbs(file), "")
		ts.Check(err)
		ip := s.Use("hello", router)
		switch kind {
		case "setup":
			ip = s.Setup("hello")
		case "altered":
			ip[len(ip)-1]++
		}
		frames = append(frames, accounttest.Frame(ip))
	}
	ts.Check(pcapfile.WriteFile(context.Background(), ts.MkAbs(args[0]), slices.Values(frames)))
}

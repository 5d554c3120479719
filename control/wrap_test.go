package control_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/waymark-net/waymark/control"
	apiv1 "github.com/waymark-net/waymark/control/api/v1"
	"github.com/waymark-net/waymark/control/client"
	"github.com/waymark-net/waymark/internal/testenv"
)

const edge = `
ports:
  - {name: lan, driver: capture, mac: "02:00:00:00:00:01", addresses: 10.0.0.1/24}
  - {name: wan, driver: capture, mac: "02:00:00:00:00:02", addresses: 10.1.0.1/24}
wrap:
  home: lan
  pool: 100.64.0.0/24
  pairs: [{name: east, ends: [{port: lan, realm: alice}, {port: wan, realm: isp}]}]
`

func configFile(t *testing.T, text string) control.Source {
	path := filepath.Join(t.TempDir(), "waymark.yaml")
	testenv.Must(t, os.WriteFile(path, []byte("control: {socket: w.sock}\nmetrics: {listen: '127.0.0.1:0'}\n"+text), 0o600))
	return control.Source{File: path}
}

func TestChangesToWRAPsTablesOutlastARestart(t *testing.T) {
	source := configFile(t, edge+`
  avoid: [old]
  names: [{name: Old.Example., addresses: [10.0.0.9]}]
  receive: [{path: [10.1.0.9], port: wan, action: block}, {action: accept}]`)
	f := start(t, source)
	testenv.Must(t, f.apply(t, `
- delete_avoided: old
- delete_host_name: OLD.example
- delete_receive_rule: {path: [10.1.0.9], port: wan}
- put_pair: {name: west, ends: [{port: wan}, {port: lan}], one_way: true}
- put_relay: {name: r, ends: ["isp:10.1.0.2", {realm: "a:b", address: 10.9.0.1}]}
- put_destination: {realm: "a:b", zones: [Bob.Example.]}
- put_avoided: "007"
- put_host_name: {name: WWW.example., addresses: [10.0.0.7]}
- put_mapping: {address: 100.65.0.1, pair: west, path: [10.1.0.2, 10.9.0.7]}
- put_receive_rule: {action: limit, kbps: 5}`), f.daemon.Close())

	f = start(t, source)
	if got, want := strings.Join(strings.Fields(f.status(t).GetTables().String()), " "),
		"pairs:2 relays:1 destinations:1 avoided:1 host_names:1 mappings:1 receive_rules:1"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for page, err := range client.Pages(f.ListReceiveRules(t.Context(), &apiv1.ListReceiveRulesRequest{})) {
		if testenv.Must(t, err); page.GetRules()[0].GetKbps() != 5 {
			t.Errorf("the file's rule is back: %v", page)
		}
	}
	for bad, want := range map[string]struct {
		code  codes.Code
		words string
	}{
		"put_pair: {name: x, ends: [{port: lan}]}":                {codes.InvalidArgument, "a pair has two, not 1"},
		`put_relay: {name: x, ends: ["a:1.2.3.4", "b:nonsense"]}`: {codes.InvalidArgument, `end 2: address: "nonsense"`},
		"put_receive_rule: {path: [10.1.0.2]}":                    {codes.InvalidArgument, "action: it must be"},
		"put_mapping: {address: 100.65.0.2, idle: 1s}":            {codes.InvalidArgument, "is fixed"},
		"delete_pair: west":                                       {codes.FailedPrecondition, "100.65.0.1 still names it"},
		"delete_receive_rule: {to: 10.0.0.7}":                     {codes.NotFound, "no receive rule"},
	} {
		err := f.apply(t, "- "+bad)
		if testenv.Refused(t, err, want.words); status.Code(err) != want.code {
			t.Errorf("%s: got %v", bad, err)
		}
	}
}

func TestMistakesInWRAPsConfigArePlaced(t *testing.T) {
	for text, words := range map[string]string{
		strings.Replace(edge, "home: lan", "home: lane", 1):                      `:8: wrap.home: there is no port "lane"`,
		strings.Replace(edge, "100.64.0.0", "10.1.0.0", 1):                       ":9: wrap.pool: 10.1.0.0/24 overlaps",
		strings.Replace(edge, "10.1.0.1/24", "10.1.0.1/24, gateway: 1.1.1.1", 1): `:6: port "wan": gateway: it is for an isolated port`,
		edge + "  mapping_timeout: 1ms":                                          ":11: wrap.mapping_timeout: 1ms is not from 1s",
		edge + "  aware: [10.0.0.0/8, x]":                                        `:11: wrap.aware: "x" is not`,
		edge + "  relays: [{name: r, ends: [a, b]}]":                             `"a" is not REALM:ADDRESS`,
		edge + "  receive: [{action: block}, {action: accept}]":                  ":11: receive rule: it is listed twice",
	} {
		_, err := control.Check(configFile(t, text))
		testenv.Refused(t, err, words)
	}
}

func TestManyReceiveRulesComeInOneBatchAndInPages(t *testing.T) {
	const count = 12_000
	f := start(t, configFile(t, edge))
	changes := make([]*apiv1.Change, count)
	for i := range changes {
		rule := &apiv1.ReceiveRule{Path: []string{fmt.Sprintf("10.3.%d.%d", i>>8, i&255), "10.1.0.2"}, Action: apiv1.ReceiveAction_RECEIVE_ACTION_BLOCK}
		changes[i] = &apiv1.Change{Change: &apiv1.Change_PutReceiveRule{PutReceiveRule: rule}}
	}
	_, err := f.Apply(t.Context(), &apiv1.ApplyRequest{Changes: changes})
	testenv.Must(t, err)
	pages, rules := 0, 0
	for page, err := range client.Pages(f.ListReceiveRules(t.Context(), &apiv1.ListReceiveRulesRequest{})) {
		testenv.Must(t, err)
		pages, rules = pages+1, rules+len(page.GetRules())
	}
	if pages < 2 || rules != count {
		t.Errorf("got %d rules in %d pages", rules, pages)
	}
}

package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/waymark-net/waymark/internal/certs"
	"github.com/waymark-net/waymark/internal/yamldoc"
)

func newCerts(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "certs --out DIR",
		Short: "Make a CA and certificates, for the API over TCP",
		Long: `Make certificates under the CA in a directory, and that CA if it is not there. Each NAME.pem holds a
certificate and its key. With no names, it makes server.pem for this machine, admin.pem and viewer.pem.`,
		Example: `  waymark certs --out tls
  waymark certs --out tls --server edge1.example.net,192.0.2.1 --admin ops --read-only dashboard`,
		Args: arguments(0, 0),
	}
	var order certs.Order
	var servers, admins, readers []string
	flags := cmd.Flags()
	flags.StringVarP(&order.Dir, "out", "o", "", "the `directory` of the CA and the certificates")
	flags.StringArrayVar(&servers, "server", nil, "a forwarder, by all the `hosts` that clients reach it at; the first names its file")
	flags.StringSliceVar(&admins, "admin", nil, "the `names` of clients that may do anything")
	flags.StringSliceVar(&readers, "read-only", nil, "the `names` of clients that may only read")
	flags.BoolVar(&order.Renew, "renew", false, "replace the certificates that are named, or with no names, renew all that are there")
	lifetime := flags.String("valid-for", "365d", "the `time` until they expire")
	require(cmd, "out")
	cmd.RunE = func(*cobra.Command, []string) (err error) {
		if order.Lifetime, err = yamldoc.Duration(*lifetime); err != nil {
			return fmt.Errorf("--valid-for: %w", err)
		}
		order.Subjects = certs.Subjects(servers, admins, readers)
		if order.Renew && len(servers)+len(admins)+len(readers) == 0 {
			if order.Subjects, err = certs.Existing(order.Dir); err != nil {
				return err
			}
		}
		issued, err := certs.Issue(order)
		rows := [][]string{row("KIND", "FILE", "EXPIRES")}
		for _, c := range issued {
			rows = append(rows, row(c.Kind, c.File, c.Expires.Format(time.DateOnly)))
		}
		if err != nil {
			return err
		}
		return out.result(map[string][]certs.Issued{"certificates": issued}, func() { out.table(rows...) })
	}
	return cmd
}

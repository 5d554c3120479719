package main

import (
	"github.com/spf13/cobra"

	"github.com/waymark-net/waymark/internal/keyfile"
)

func newKeygen(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keygen [realm] [master] [snapp] [save]",
		Short: "Make key files",
		Long: `Make the keys that are named, or the first three: realm.pem and master.key for ICING, snapp.key, and save.pem.
The fingerprint of a realm key is the realm's name, which its neighbors need. That of a SAVE key is its
public key, which its peers need. No file is overwritten.`,
		Args:      arguments(0, 4),
		ValidArgs: []string{"realm", "master", "snapp", "save"},
	}
	dir := cmd.Flags().StringP("out", "o", ".", "the `directory` to write to")
	cmd.RunE = func(_ *cobra.Command, kinds []string) error {
		keys, err := keyfile.Generate(*dir, kinds...)
		if err != nil {
			return err
		}
		return out.result(map[string][]keyfile.Generated{"keys": keys}, func() {
			rows := [][]string{row("KIND", "FILE", "FINGERPRINT")}
			for _, k := range keys {
				rows = append(rows, row(k.Kind, k.File, k.Fingerprint))
			}
			out.table(rows...)
		})
	}
	return cmd
}

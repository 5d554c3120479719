package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/waymark-net/waymark/internal/decode"
	"github.com/waymark-net/waymark/internal/pcapfile"
	"github.com/waymark-net/waymark/wire"
)

func newDecode(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "decode FILE",
		Short: "Print the headers of each packet in a capture",
		Long:  `Print the headers of each packet in a pcap or pcapng file, gzipped or not. "-" is standard input.`,
		Args:  arguments(1, 1),
	}
	var decoder decode.Decoder
	cmd.Flags().Uint16Var(&decoder.UDPPort, "udp-port", wire.ICINGPort, "the UDP `port` that carries ICING")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		in, err := openInput(args[0])
		if err != nil {
			return err
		}
		defer in.Close()
		buffered := bufio.NewWriter(out)
		lines := &output{Writer: buffered, json: out.json}
		r, err := pcapfile.NewReader(in)
		for err == nil {
			var captured pcapfile.Packet
			if captured, err = r.Next(); err == nil {
				p := decoder.Decode(captured)
				err = lines.result(p, func() { lines.printf("%v\n", p) })
			}
		}
		switch err = cmp.Or(buffered.Flush(), err); {
		case errors.Is(err, io.EOF):
		case errors.Is(err, pcapfile.ErrCutShort) && r != nil:
			warn(fmt.Sprintf("%s: %v", args[0], err))
		default:
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return nil
	}
	return cmd
}

func openInput(name string) (io.ReadCloser, error) {
	if name == "-" {
		return io.NopCloser(os.Stdin), nil
	}
	return os.Open(name)
}

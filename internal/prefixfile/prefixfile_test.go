package prefixfile_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/waymark-net/waymark/internal/prefixfile"
	"github.com/waymark-net/waymark/internal/testenv"
)

func TestAListReadsTheSameHoweverItIsSaved(t *testing.T) {
	for _, text := range []string{
		"10.0.0.0/8\n2001:db8::/32\n192.0.2.0/24",
		"\ufeffPrefix\r\n\"192.0.2.0/24\";\r\n\r\n 10.0.0.0/8 # ours\r\n10.0.0.0/8,\r\n2001:DB8::/32\r\n",
	} {
		l, err := prefixfile.Read(strings.NewReader(text), "f")
		if testenv.Must(t, err); fmt.Sprint(l) != "{[10.0.0.0/8 192.0.2.0/24] 1}" {
			t.Errorf("%q: got %v", text, l)
		}
	}
	for text, words := range map[string]string{
		"\n10.0.0.1/8": "f:2: 10.0.0.1/8 has bits set", "10.0.0.0/8,192.0.2.1": "is not one prefix", "::/0": "no IPv4 prefix", "\x1f\x8b": "unexpected EOF",
	} {
		_, err := prefixfile.Read(strings.NewReader(text), "f")
		testenv.Refused(t, err, words)
	}
}

func FuzzRead(f *testing.F) {
	f.Add("prefix\n10.0.0.0/8 # a\n::/0\n")
	f.Fuzz(func(t *testing.T, text string) {
		if l, err := prefixfile.Read(strings.NewReader(text), "f"); err == nil {
			if again, _ := prefixfile.Read(strings.NewReader(strings.Join(l.Texts(), "\n")), "f"); !slices.Equal(again.Prefixes, l.Prefixes) {
				t.Errorf("%v was read back as %v", l, again)
			}
		}
	})
}

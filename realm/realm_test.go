package realm_test

import (
	"strings"
	"testing"

	"github.com/waymark-net/waymark/realm"
)

func TestParsePrefix(t *testing.T) {
	for text, want := range map[string]string{
		"42": "42", "042": "42", "0x2A": "42", "0X2a/32": "42", "0.0.0.42": "42",
		"0/0": "0.0.0.0/0", "10.0.0.0/8": "10.0.0.0/8", "0x0a000000/8": "10.0.0.0/8",
	} {
		if p, err := realm.ParsePrefix(text); err != nil || p.String() != want {
			t.Errorf("ParsePrefix(%q) = %v, %v; want %s", text, p, err, want)
		}
	}
	for text, want := range map[string]string{
		"": "32-bit number", "-1": "32-bit number", "4294967296": "32-bit number", "::1": "32-bit number",
		"1/33": "length from 0 to 32", "1/": "length from 0 to 32", "10.0.0.1/8": "did you mean 10.0.0.0/8",
	} {
		if _, err := realm.ParsePrefix(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParsePrefix(%q) = %v; want an error with %q", text, err, want)
		}
	}
}

func TestPrefixContains(t *testing.T) {
	for _, c := range []struct {
		prefix realm.Prefix
		vnode  realm.Vnode
		want   bool
	}{
		{realm.Prefix{}, 0xffffffff, true},
		{realm.Vnode(0x1ff).Prefix(24), 0x100, true},
		{realm.Vnode(0x1ff).Prefix(24), 0x200, false},
		{realm.Vnode(7).Prefix(32), 7, true},
		{realm.Vnode(7).Prefix(32), 6, false},
	} {
		if got := c.prefix.Contains(c.vnode); got != c.want {
			t.Errorf("%v contains %d: %t", c.prefix, c.vnode, got)
		}
	}
}

func TestPathIndexSkipsTheSender(t *testing.T) {
	a, b := realm.Name{1}, realm.Name{2}
	if i := (realm.Path{{Realm: a}, {Realm: b}}).Index(a); i != -1 {
		t.Errorf("found the sender at %d", i)
	}
	if i := (realm.Path{{Realm: a}, {Realm: b}, {Realm: a}}).Index(a); i != 2 {
		t.Errorf("index %d, want 2", i)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("10.0.0.0/8")
	f.Add(strings.Repeat("aB", 32) + ":0x10")
	f.Fuzz(func(t *testing.T, s string) {
		if p, err := realm.ParsePrefix(s); err == nil {
			if again, err := realm.ParsePrefix(p.String()); err != nil || again != p {
				t.Errorf("prefix %v reads back as %v, %v", p, again, err)
			}
		}
		if h, err := realm.ParseHop(s); err == nil {
			if again, err := realm.ParseHop(h.String()); err != nil || again != h {
				t.Errorf("hop %v reads back as %v, %v", h, again, err)
			}
		}
	})
}

package certs

import (
	"bytes"
	"crypto/x509"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/waymark-net/waymark/crypto"
	"github.com/waymark-net/waymark/internal/account"
	"github.com/waymark-net/waymark/internal/keyfile"
	"github.com/waymark-net/waymark/internal/testenv"
)

func TestSendersCertificateIsSmallAndGoodForSNAPPAlone(t *testing.T) {
	dir, own := t.TempDir(), crypto.NewRealmKey()
	file := func(name string) string { return filepath.Join(dir, name) }
	_, err := Issue(Order{Dir: dir, Lifetime: time.Hour, Subjects: []Subject{
		{Name: "alice", Sender: true}, {Name: "bob", Sender: true, Key: new(own.Name())}, {Name: "ops", Role: Admin},
	}})
	testenv.Must(t, err, keyfile.WriteRealmKey(file("own.key"), own))
	ca, err := ReadCertificates(file(CAFile))
	testenv.Must(t, err)
	roots := x509.NewCertPool()
	roots.AddCert(ca[0])

	for _, files := range [][2]string{{file("alice.pem"), ""}, {file("bob.crt"), file("own.key")}} {
		c, key, err := LoadSender(files[0], files[1])
		testenv.Must(t, err)
		sender, err := account.SenderOf(c)
		testenv.Must(t, err, account.NewTrust(ca...).Check(sender, time.Now()))
		if sender.Key != key.Name() || len(c.Raw) > 290 {
			t.Errorf("%s has %d bytes, and is for %v, not %v", files[0], len(c.Raw), sender.Key, key.Name())
		}
		for _, use := range []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth} {
			_, err = c.Verify(x509.VerifyOptions{Roots: roots, KeyUsages: []x509.ExtKeyUsage{use}})
			testenv.Refused(t, err, "incompatible key usage")
		}
	}
	_, _, err = LoadSender(file("alice.pem"), file("own.key"))
	testenv.Refused(t, err, "does not match")
	_, _, err = LoadSender(file("ops.pem"), "")
	testenv.Refused(t, err, "Ed25519")
}

func bundle(tb testing.TB) []byte {
	dir := tb.TempDir()
	_, err := Issue(Order{Dir: dir, Lifetime: time.Hour, Subjects: []Subject{{Name: "alice", Sender: true}}})
	sender, senderErr := os.ReadFile(filepath.Join(dir, "alice.pem"))
	ca, caErr := os.ReadFile(filepath.Join(dir, CAFile))
	testenv.Must(tb, err, senderErr, caErr)
	return append(sender, ca...)
}

func TestNoDamagedCertificateIsPassedOver(t *testing.T) {
	whole := bundle(t)
	if found, err := parseCertificates(whole); len(found) != 2 {
		t.Fatalf("got %d certificates, and %v", len(found), err)
	}
	for want, text := range map[string][]byte{
		"certificate 2 is damaged": whole[:len(whole)-40],
		"certificate 1 is damaged": bytes.Replace(whole, []byte("MII"), []byte("M!I"), 1),
		"certificate 1: x509":      bytes.Replace(whole, []byte("MII"), []byte("AII"), 1),
		"start of a certificate":   whole[1:],
		"no PEM certificate":       nil,
	} {
		_, err := parseCertificates(text)
		testenv.Refused(t, err, want)
	}
}

func TestCertificatesReadTheSameHoweverTheyAreSaved(t *testing.T) {
	dir, clean := t.TempDir(), string(bundle(t))
	want, err := parseCertificates([]byte(clean))
	utf16, encodeErr := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	testenv.Must(t, err, encodeErr)
	saved := map[string]string{
		"bom.pem": "\ufeff" + clean, "CRLF.PEM": strings.ReplaceAll(clean, "\n", "\r\n"), "utf16.crt": utf16,
		"mailed.pem": "Here they are:\n\n  " + strings.ReplaceAll(clean, "\n", " \n\n  "), "der.cer": string(want[0].Raw) + string(want[1].Raw),
	}
	for name, text := range saved {
		testenv.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		if got, err := ReadCertificates(filepath.Join(dir, name)); !slices.EqualFunc(got, want, (*x509.Certificate).Equal) {
			t.Errorf("%s: got %d certificates, and %v", name, len(got), err)
		}
	}
	for name, text := range map[string]string{"._bom.pem": "\x00\x05\x16\x07\xff", "key.pem": "no certificate", "notes.txt": clean} {
		testenv.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	if all, err := ReadAll(dir); len(all) != len(want)*len(saved) {
		t.Errorf("the directory gave %d certificates, and %v", len(all), err)
	}
	testenv.Must(t, os.WriteFile(filepath.Join(dir, "der.cer"), want[0].Raw[:200], 0o600))
	_, err = ReadAll(dir)
	testenv.Refused(t, err, "der.cer: x509: malformed")
	_, err = ReadAll(t.TempDir())
	testenv.Refused(t, err, "no .pem, .crt or .cer file")
}

func FuzzParseCertificates(f *testing.F) {
	f.Add(bundle(f))
	f.Fuzz(func(t *testing.T, text []byte) {
		if found, err := parseCertificates(text); (err == nil) == (len(found) == 0) {
			t.Errorf("got %d certificates, and %v", len(found), err)
		}
	})
}

package certs

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/waymark-net/waymark/internal/textfile"
)

const (
	maxFileSize = 1 << 20
	// maxInDirectory is the limit on the certificates that are read from one.
	maxInDirectory = 1 << 17
)

var errNoCertificate = errors.New("there is no PEM certificate in it")

// ReadCertificates returns all that a file holds, in PEM or DER, which is at least one. It passes over keys in PEM.
func ReadCertificates(file string) ([]*x509.Certificate, error) {
	data, err := textfile.ReadBytes(file, maxFileSize)
	if err != nil {
		return nil, err
	}
	parse := x509.ParseCertificates
	if !isDER(data) {
		if data, err = tidy(file, data); err != nil {
			return nil, err
		}
		parse = parseCertificates
	}
	found, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return found, nil
}

// isDER looks for a SEQUENCE of 128 bytes or more, with which no text can start.
func isDER(data []byte) bool {
	return bytes.HasPrefix(data, []byte{0x30, 0x81}) || bytes.HasPrefix(data, []byte{0x30, 0x82})
}

// ReadAll is [ReadCertificates] for a file or a directory. In a directory it reads what ends in .pem, .crt or .cer, and
// passes over hidden files and those that hold no certificate.
func ReadAll(path string) (all []*x509.Certificate, err error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return ReadCertificates(path)
	}
	files, err := os.ReadDir(path)
	for _, f := range files {
		suffix := strings.ToLower(filepath.Ext(f.Name()))
		if f.IsDir() || strings.HasPrefix(f.Name(), ".") || !slices.Contains([]string{withKey, withoutKey, ".cer"}, suffix) {
			continue
		}
		found, err := ReadCertificates(filepath.Join(path, f.Name()))
		if err != nil && !errors.Is(err, errNoCertificate) {
			return nil, err
		}
		if all = append(all, found...); len(all) > maxInDirectory {
			return nil, fmt.Errorf("%s: its certificates are over the limit of %d", path, maxInDirectory)
		}
	}
	if err == nil && len(all) == 0 {
		err = fmt.Errorf("%s: no .pem, .crt or .cer file in it has a certificate", path)
	}
	return all, err
}

// parseCertificates splits the text itself, because [pem.Decode] skips a damaged block in silence.
func parseCertificates(text []byte) (found []*x509.Certificate, err error) {
	const begin, end = "-----BEGIN " + certificateType + "-----", "-----END " + certificateType + "-----"
	for _, rest := range bytes.Split(text, []byte(begin))[1:] {
		body, _, ended := bytes.Cut(rest, []byte(end))
		der, err := base64.StdEncoding.DecodeString(string(body))
		if err != nil || !ended {
			return nil, fmt.Errorf("certificate %d is damaged or cut short", len(found)+1)
		}
		c, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, fmt.Errorf("certificate %d: %w", len(found)+1, err)
		}
		found = append(found, c)
	}
	switch {
	case bytes.Count(text, []byte(end)) > len(found):
		return nil, errors.New("the start of a certificate is damaged")
	case len(found) == 0:
		return nil, errNoCertificate
	}
	return found, nil
}

func readPEM(path string) ([]byte, error) {
	data, err := textfile.ReadBytes(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	return tidy(path, data)
}

// tidy returns text in UTF-8, without indentation or empty lines.
func tidy(name string, data []byte) (trimmed []byte, err error) {
	text, err := textfile.Decode(data, name)
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			trimmed = append(append(trimmed, line...), '\n')
		}
	}
	return trimmed, err
}

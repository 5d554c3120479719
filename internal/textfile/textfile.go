// Package textfile reads text as editors save it: in UTF-8 or UTF-16, with or without a byte-order
// mark, and with any line ending.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

// Read returns the text of a file of up to limit bytes, with "\n" between lines. Its errors start
// with the path.
func Read(path string, limit int) (string, error) {
	data, err := ReadBytes(path, limit)
	if err != nil {
		return "", err
	}
	return Decode(data, path)
}

// ReadFrom is [Read] for a file that is open.
func ReadFrom(r io.Reader, name string, limit int) (string, error) {
	data, err := readUpTo(r, name, limit)
	if err != nil {
		return "", err
	}
	return Decode(data, name)
}

// ReadBytes is the first half of [Read], for a file that may turn out not to be text.
func ReadBytes(path string, limit int) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, named(path, err)
	}
	defer f.Close()
	return readUpTo(f, path, limit)
}

func readUpTo(r io.Reader, name string, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return nil, named(name, err)
	}
	if len(data) > limit {
		return nil, fmt.Errorf("%s: the file is over the limit of %d KiB", name, limit>>10)
	}
	return data, nil
}

// Decode is the second half of [Read].
func Decode(data []byte, name string) (_ string, err error) {
	if e := utf16Of(data); e != nil {
		if data, err = e.NewDecoder().Bytes(data); err != nil {
			return "", named(name, err)
		}
	}
	text := strings.TrimRight(strings.TrimLeft(string(data), "\ufeff"), "\x1a") // DOS ended files so
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	if at := strings.IndexFunc(text, func(r rune) bool { return r == utf8.RuneError || r == 0 }); at >= 0 {
		return "", fmt.Errorf("%s:%d: this is not UTF-8 or UTF-16 text; save the file as UTF-8", name, 1+strings.Count(text[:at], "\n"))
	}
	return text, nil
}

// utf16Of tells UTF-16 by its byte-order mark, or by the zero half of a first character in ASCII.
func utf16Of(data []byte) encoding.Encoding {
	switch {
	case len(data) < 2:
		return nil
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

func named(path string, err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	return fmt.Errorf("%s: %w", path, err)
}

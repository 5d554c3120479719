package netmap

import (
	"bytes"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"

	"github.com/waymark-net/waymark/internal/textfile"
)

// Read reads a file in any of the formats. An error in its content starts with "path:line:".
func Read(path string) (*Map, error) {
	data, err := textfile.ReadBytes(path, MaxFileSize)
	if err != nil {
		return nil, err
	}
	return Parse(path, string(data))
}

// Parse is [Read] for the content of a file. The name is for messages, and its extension decides the
// format only where the content does not.
func Parse(name, text string) (*Map, error) {
	d := newDraft(name)
	if len(text) > MaxFileSize {
		return nil, d.errorf(1, "the file is over the limit of %d MiB; use a smaller map", MaxFileSize>>20)
	}
	text, err := textfile.Decode(fromDeclaredEncoding([]byte(text)), name)
	if err != nil {
		return nil, err
	}
	if err := parserFor(name, text)(d, text); err != nil {
		return nil, err
	}
	return d.finish()
}

var xmlDeclaration = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"'>]+)`)

// fromDeclaredEncoding converts XML to UTF-8. What is valid UTF-8 is left alone whatever it declares,
// since editors convert a file without changing its declaration.
func fromDeclaredEncoding(data []byte) []byte {
	declared := xmlDeclaration.FindSubmatch(data[:min(len(data), 1024)])
	if declared == nil || utf8.Valid(data) {
		return data
	}
	if e, err := htmlindex.Get(string(declared[1])); err == nil {
		if converted, err := e.NewDecoder().Bytes(data); err == nil && !isUTF16(declared[1]) {
			return converted
		}
	}
	return data // for textfile to refuse, with the line
}

// isUTF16 tells a declaration that is false, as it was found in single bytes.
func isUTF16(name []byte) bool {
	return bytes.HasPrefix(bytes.ToLower(name), []byte("utf-16"))
}

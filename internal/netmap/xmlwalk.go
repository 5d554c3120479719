package netmap

import (
	"encoding/xml"
	"errors"
	"io"
	"strings"
)

// An element is an opening tag.
type element struct {
	xml.StartElement
	line int
}

func (e element) attr(name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name && a.Name.Space == "" {
			return strings.TrimSpace(a.Value)
		}
	}
	return ""
}

// A walker goes through XML with line numbers and a limit on depth, which unmarshaling would not give.
type walker struct {
	*draft
	decoder *xml.Decoder
	depth   int
}

func newWalker(d *draft, text string) walker {
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.Entity = xml.HTMLEntity
	// The text is UTF-8 by now, whatever it declares.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return walker{draft: d, decoder: decoder}
}

// content reads to the end of the current element and returns its own text. The visitor must consume each child.
func (w *walker) content(visit func(element) error) (string, error) {
	var text strings.Builder
	for {
		line, _ := w.decoder.InputPos()
		t, err := w.decoder.Token()
		if err != nil {
			return "", w.tokenError(err, line)
		}
		switch t := t.(type) {
		case xml.CharData:
			text.Write(t)
		case xml.EndElement:
			return text.String(), nil
		case xml.StartElement:
			if err := w.enter(element{t, line}, visit); err != nil {
				return "", err
			}
		}
	}
}

func (w *walker) enter(e element, visit func(element) error) error {
	if w.depth == MaxDepth {
		return w.errorf(e.line, "elements are nested over the limit of %d deep; look for one that is not closed", MaxDepth)
	}
	w.depth++
	defer func() { w.depth-- }()
	return visit(e)
}

func (w *walker) children(visit func(element) error) error {
	_, err := w.content(visit)
	return err
}

func (w *walker) skip(element) error {
	return w.children(w.skip)
}

func (w *walker) tokenError(err error, line int) error {
	if errors.Is(err, io.EOF) { // the decoder reports a syntax error if an element is open
		return nil
	}
	what := strings.TrimPrefix(err.Error(), "xml: ")
	if e, ok := errors.AsType[*xml.SyntaxError](err); ok {
		what, line = e.Msg, e.Line
	}
	return w.errorf(line, "the XML is malformed (%.120s); correct it, or export the file again", printable(what))
}

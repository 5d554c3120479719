package netmap

import (
	"html"
	"regexp"
	"strings"
	"unicode"
)

type tokenKind uint8

const (
	endToken tokenKind = iota
	wordToken
	stringToken
	openToken
	closeToken
	unclosedToken // a string that lacks its closing quote
)

type token struct {
	kind tokenKind
	field
}

// A scanner splits GML into tokens.
type scanner struct {
	rest string
	line int
}

func (s *scanner) next() token {
	s.skipBlanks()
	switch {
	case s.rest == "":
		return s.take(endToken, 0)
	case s.rest[0] == '[':
		return s.take(openToken, 1)
	case s.rest[0] == ']':
		return s.take(closeToken, 1)
	case s.rest[0] == '"':
		return s.quoted()
	}
	return s.take(wordToken, s.until(func(r rune) bool { return unicode.IsSpace(r) || r == '[' || r == ']' || r == '"' }))
}

func (s *scanner) skipBlanks() {
	for {
		s.skip(s.until(func(r rune) bool { return !unicode.IsSpace(r) }))
		if !strings.HasPrefix(s.rest, "#") {
			return
		}
		s.skip(s.until(func(r rune) bool { return r == '\n' }))
	}
}

func (s *scanner) quoted() token {
	text, after, closed := strings.Cut(s.rest[1:], `"`)
	// A string may span lines, but if text follows at once, the quote has opened the next string.
	runsOn := after != "" && !strings.ContainsAny(after[:1], " \t\n]") && strings.Contains(text, "\n")
	if !closed || runsOn {
		return s.take(unclosedToken, len(s.rest))
	}
	t := s.take(stringToken, len(text)+2)
	t.text = unescape(text)
	return t
}

// entity requires the semicolon that HTML does not, to spare a bare & as in "R&regional".
var entity = regexp.MustCompile(`&#?\w{1,32};`)

func unescape(text string) string {
	if !strings.Contains(text, "&") {
		return text
	}
	return entity.ReplaceAllStringFunc(text, html.UnescapeString)
}

func (s *scanner) until(stop func(rune) bool) int {
	if at := strings.IndexFunc(s.rest, stop); at >= 0 {
		return at
	}
	return len(s.rest)
}

func (s *scanner) take(kind tokenKind, n int) token {
	t := token{kind, field{s.rest[:n], s.line}}
	s.skip(n)
	return t
}

func (s *scanner) skip(n int) {
	s.line += strings.Count(s.rest[:n], "\n")
	s.rest = s.rest[n:]
}

func (t token) isKey() bool {
	return t.kind == wordToken && (t.text[0] == '_' || unicode.IsLetter(rune(t.text[0])))
}

// startsAsGML looks for "graph [", which a few pairs such as Creator and Version may precede.
func startsAsGML(text string) bool {
	s := scanner{rest: text}
	for range sampleLines {
		key, value := s.next(), s.next()
		if !key.isKey() || value.kind == openToken {
			return key.kind == wordToken && strings.EqualFold(key.text, "graph")
		}
	}
	return false
}

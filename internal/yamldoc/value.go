// Package yamldoc reads YAML and JSON files strictly, with errors that give the line.
//
// A scalar is always its literal text. YAML's own guesses are never used, so a name such as 0100 or
// "no" survives, and the reader of each setting decides what it means.
package yamldoc

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// MaxSize is the limit on the size of a file.
const MaxSize = 32 << 20

// A Value is a part of a file. The zero Value is absent.
type Value struct {
	node *yaml.Node
	doc  *document
}

type document struct {
	name string
	// budget is how many more values may be visited. Aliases could make a small file endless.
	budget int
}

var syntaxError = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// Parse reads the text of a file.
func Parse(name, text string) (Value, error) {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var root, extra yaml.Node
	err := decoder.Decode(&root)
	if errors.Is(err, io.EOF) {
		return Value{}, fmt.Errorf("%s: the file is empty", name)
	}
	for err == nil {
		if err = decoder.Decode(&extra); err == nil && extra.Content[0].ShortTag() != "!!null" {
			return Value{}, fmt.Errorf("%s:%d: a second YAML document starts here, and there can be only one", name, extra.Line)
		}
	}
	if !errors.Is(err, io.EOF) {
		return Value{}, explain(name, text, err)
	}
	return Value{root.Content[0], &document{name, 2*len(text) + 1_000_000}}, nil
}

// hints are for the mistakes that the parser's own words do not name.
var hints = []struct {
	sign *regexp.Regexp
	text string
}{
	{regexp.MustCompile(`(?m)^ *\t`), "YAML is indented with spaces, and this file has tabs"},
	{regexp.MustCompile(`(?m)[\[,:-] *\* *([\],}]|$)`), `in YAML, * needs quotes: "*"`},
	{regexp.MustCompile(`(?m)(^ *|[:-])\x{a0}`), "this file has no-break spaces, as text from a web page does, where YAML needs plain ones"},
	{regexp.MustCompile("(?m)^```"), "take out the lines of ```, which are Markdown"},
}

func explain(name, text string, err error) error {
	where, problem := name, err.Error()
	if m := syntaxError.FindStringSubmatch(problem); m != nil {
		if problem = problem[len(m[0]):]; m[1] != "" {
			where += ":" + m[1]
		}
	}
	for _, hint := range hints {
		if hint.sign.MatchString(text) {
			problem += " (" + hint.text + ")"
		}
	}
	return fmt.Errorf("%s: %s", where, problem)
}

func (v Value) child(n *yaml.Node) Value {
	v.doc.budget--
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	return Value{n, v.doc}
}

// IsSet reports whether v is there, and is not left blank.
func (v Value) IsSet() bool {
	return v.node != nil && (v.node.Kind != yaml.ScalarNode || v.node.ShortTag() != "!!null")
}

// IsScalar reports whether v is a single value.
func (v Value) IsScalar() bool { return v.IsSet() && v.node.Kind == yaml.ScalarNode }

// IsList reports whether v is a list.
func (v Value) IsList() bool { return v.IsSet() && v.node.Kind == yaml.SequenceNode }

// Line returns the line on which v starts. It must be set.
func (v Value) Line() int { return v.node.Line }

// An Error is a fault at some place in a file.
type Error struct {
	File string
	Line int
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

// Errorf returns an error at v.
func (v Value) Errorf(format string, args ...any) error {
	return &Error{v.doc.name, v.node.Line, fmt.Errorf(format, args...)}
}

// Blame says that err is about a subject, which v describes. An error that has a place keeps it.
// One that starts with the name of a field of v and a colon is placed at that field.
func (v Value) Blame(subject string, err error) error {
	if err == nil {
		return nil
	}
	if placed, ok := errors.AsType[*Error](err); ok {
		return &Error{placed.File, placed.Line, fmt.Errorf("%s: %w", subject, placed.Err)}
	}
	if name, _, ok := strings.Cut(err.Error(), ": "); ok && v.Peek(name).IsSet() {
		v = v.Peek(name)
	}
	return v.Errorf("%s: %w", subject, err)
}

// Peek returns one field of v, if v has fields, without checking the others.
func (v Value) Peek(name string) Value {
	if v.IsSet() && v.node.Kind == yaml.MappingNode {
		for pair := range slices.Chunk(v.node.Content, 2) {
			if fold(pair[0].Value) == fold(name) {
				return v.child(pair[1])
			}
		}
	}
	return Value{}
}

// Text returns a single value, or "" for one that is not set.
func (v Value) Text() (string, error) {
	switch {
	case !v.IsSet():
		return "", nil
	case !v.IsScalar():
		return "", v.Errorf("a single value belongs here, not a list or a set of fields")
	}
	return strings.TrimSpace(v.node.Value), nil
}

// List returns the items of a list. A single value stands for a list of one.
func (v Value) List() ([]Value, error) {
	switch {
	case !v.IsSet():
		return nil, nil
	case v.IsScalar():
		return []Value{v}, nil
	case !v.IsList():
		return nil, v.Errorf(`a list belongs here, with "- " before each item`)
	case v.doc.budget < 0:
		return nil, v.Errorf("the file's aliases repeat too much")
	}
	items := make([]Value, len(v.node.Content))
	for i, n := range v.node.Content {
		if items[i] = v.child(n); !items[i].IsSet() {
			return nil, items[i].Errorf("this item is empty")
		}
	}
	return items, nil
}

// Texts returns a list of single values.
func (v Value) Texts() ([]string, error) {
	items, err := v.List()
	texts := make([]string, len(items))
	for i := 0; i < len(items) && err == nil; i++ {
		texts[i], err = items[i].Text()
	}
	return texts, err
}

// Fields returns the fields of v by their known names. Letter case, hyphens and underscores in a
// name do not matter. Any other name is an error.
func (v Value) Fields(known ...string) (map[string]Value, error) {
	fields := map[string]Value{}
	if !v.IsSet() {
		return fields, nil
	}
	if v.node.Kind != yaml.MappingNode {
		return nil, v.Errorf(`fields belong here, each as "name: value"; the names are %s`, strings.Join(known, ", "))
	}
	for pair := range slices.Chunk(v.node.Content, 2) {
		key := v.child(pair[0])
		i := slices.IndexFunc(known, func(name string) bool { return fold(name) == fold(key.node.Value) })
		if i < 0 {
			return nil, key.Errorf("%w", Unknown("setting", key.node.Value, known))
		}
		if _, twice := fields[known[i]]; twice {
			return nil, key.Errorf("%s is set twice", known[i])
		}
		fields[known[i]] = v.child(pair[1])
	}
	return fields, nil
}

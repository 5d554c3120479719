package yamldoc

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/waymark-net/waymark/internal/textfile"
)

// A Reader takes in one value.
type Reader func(Value) error

// A Field is one name of a form, and what reads its value.
type Field struct {
	Name     string
	Read     Reader
	Required bool
}

// Must returns a field that must be given.
func Must(name string, read Reader) Field { return Field{name, read, true} }

// May returns a field that may be left out.
func May(name string, read Reader) Field { return Field{name, read, false} }

// Load parses a file, and checks that it is in version 1 of its format.
func Load(path, format string) (Value, error) {
	text, err := textfile.Read(path, MaxSize)
	if err != nil {
		return Value{}, err
	}
	return ParseVersioned(path, text, format)
}

// ParseVersioned is [Load] for text.
func ParseVersioned(name, text, format string) (Value, error) {
	v, err := Parse(name, text)
	if given := v.Peek("version"); given.IsSet() {
		if text, err := given.Text(); err != nil || text != "1" {
			return Value{}, given.Errorf("version: this Waymark reads version 1 of the %s format", format)
		}
	}
	return v, err
}

// Version returns the field that [Load] has checked.
func Version() Field { return May("version", func(Value) error { return nil }) }

// Read takes in the fields of v, in the order of the form. A name with nothing after it is refused, as it
// may be a list whose items have all been deleted, where its absence would mean more.
func (v Value) Read(form ...Field) error {
	names := make([]string, len(form))
	for i, f := range form {
		names[i] = f.Name
	}
	values, err := v.Fields(names...)
	for i := 0; i < len(form) && err == nil; i++ {
		switch value, given := values[form[i].Name]; {
		case value.IsSet():
			err = value.Blame(form[i].Name, form[i].Read(value))
		case given:
			err = value.Errorf("%s has no value; give it one, or take it out", form[i].Name)
		case form[i].Required:
			err = v.Errorf("%s is missing", form[i].Name)
		}
	}
	return err
}

// Form returns a reader of a set of fields.
func Form(form ...Field) Reader { return func(v Value) error { return v.Read(form...) } }

// Into returns a reader that stores what parse makes of a single value.
func Into[T any](field *T, parse func(string) (T, error)) Reader {
	return func(v Value) error {
		text, err := v.Text()
		if err == nil {
			*field, err = parse(text)
		}
		return err
	}
}

// Verbatim is the parser of any text.
func Verbatim(text string) (string, error) { return text, nil }

// NumberIn returns the parser of a [Number].
func NumberIn[N ~int | ~uint8 | ~uint16 | ~uint32](least, most N) func(string) (N, error) {
	return func(text string) (N, error) {
		n, err := Number(text, int64(least), int64(most))
		return N(n), err
	}
}

// DurationIn returns the parser of a [Duration] within bounds.
func DurationIn(least, most time.Duration) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		d, err := Duration(text)
		if err == nil && (d < least || d > most) {
			err = fmt.Errorf("%s is not from %v to %v", text, least, most)
		}
		return d, err
	}
}

// AddressOn returns the parser of an [Address].
func AddressOn(defaultPort uint16) func(string) (string, error) {
	return func(text string) (string, error) { return Address(text, defaultPort) }
}

// Log returns the reader of the section of that name, which every daemon has.
func Log(level *slog.Level, json *bool) Reader {
	return Form(May("level", Into(level, LogLevel)), May("format", Into(json, Either("json", "text"))))
}

// File returns a reader that stores what load makes of the file that a value names, which is relative to
// the document.
func File[T any](field *T, load func(path string) (T, error)) Reader {
	return func(v Value) error {
		return Into(field, func(path string) (T, error) {
			if !filepath.IsAbs(path) {
				path = filepath.Join(filepath.Dir(v.doc.name), path)
			}
			return load(path)
		})(v)
	}
}

// Each returns a reader of a list of up to so many items.
func Each(most int, read Reader) Reader {
	return func(v Value) error {
		items, err := v.List()
		if len(items) > most {
			return fmt.Errorf("%d items are over the limit of %d", len(items), most)
		}
		for i := 0; i < len(items) && err == nil; i++ {
			err = items[i].place(read(items[i]))
		}
		return err
	}
}

// ListInto returns a reader that appends what parse makes of each item of a list.
func ListInto[T any](list *[]T, most int, parse func(string) (T, error)) Reader {
	return Each(most, func(v Value) error {
		var item T
		err := Into(&item, parse)(v)
		*list = append(*list, item)
		return err
	})
}

// Pairs returns a reader of fields whose names the user chooses.
func Pairs(read func(name string, v Value) error) Reader {
	return func(v Value) error {
		if v.IsScalar() || v.IsList() {
			return v.Errorf(`fields belong here, each as "name: value"`)
		}
		for pair := range slices.Chunk(v.node.Content, 2) {
			key := v.child(pair[0])
			name, err := key.Text()
			if err == nil {
				err = key.place(read(name, v.child(pair[1])))
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
}

// place puts an error at v, unless it has a place.
func (v Value) place(err error) error {
	if _, placed := errors.AsType[*Error](err); err == nil || placed {
		return err
	}
	return v.Errorf("%w", err)
}

// Place puts an error at the field of v whose name it starts with, or else in the file as a whole.
func (v Value) Place(err error) error {
	if name, _, _ := strings.Cut(err.Error(), ": "); v.Peek(name).IsSet() {
		return v.Peek(name).Errorf("%w", err)
	}
	return fmt.Errorf("%s: %w", v.doc.name, err)
}

// Package logging makes the log of each of Waymark's daemons.
package logging

import (
	"io"
	"log/slog"
)

// New returns a log in text or JSON. Without a writer, it goes nowhere.
func New(w io.Writer, json bool, level slog.Leveler) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	switch {
	case w == nil:
		return slog.New(slog.DiscardHandler)
	case json:
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// Package version tells which Waymark this is.
package version

import "runtime/debug"

// String returns the version that the Go toolchain recorded: a tag, or the date and hash of a commit.
func String() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

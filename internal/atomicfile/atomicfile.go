// Package atomicfile writes a file so that it appears whole or not at all.
package atomicfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces the file at path with what fill writes. If that fails, the old file stays. A path
// that is not a regular file, such as /dev/null or a pipe, is written to directly.
func Write(path string, mode fs.FileMode, fill func(io.Writer) error) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(fill(f), f.Close())
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	return write(path, mode, fill, os.Rename)
}

// MayReplace fails if path is a file that holds anything but its kind, which isKind tells. That keeps a slip
// of the hand from costing a config, a key or a store.
func MayReplace(path, kind string, isKind func(io.Reader) bool) error {
	if info, _ := os.Stat(path); info == nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	if !isKind(f) {
		return fmt.Errorf("%s is there already, and is not %s, so it will not be replaced", path, kind)
	}
	return nil
}

// Create writes data to a new file. It fails with [fs.ErrExist] rather than replace one.
func Create(path string, mode fs.FileMode, data []byte) error {
	return write(path, mode, Bytes(data), os.Link)
}

// Bytes returns a fill function that writes data.
func Bytes(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

func write(path string, mode fs.FileMode, fill func(io.Writer) error, publish func(from, to string) error) error {
	return Build(path, publish, func(draft string) error {
		f, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return about(path, err)
		}
		if err := fill(f); err != nil {
			return errors.Join(err, f.Close())
		}
		return about(path, errors.Join(f.Sync(), f.Close()))
	})
}

// Build has a file made and synced under another name, and then gives it its own by publish, which is
// [os.Rename] or [os.Link].
func Build(path string, publish func(from, to string) error, build func(draft string) error) error {
	draft := filepath.Join(filepath.Dir(path), ".waymark-"+rand.Text())
	defer func() { _ = os.Remove(draft) }() // already gone if it was renamed
	if err := build(draft); err != nil {
		return err
	}
	if err := publish(draft, path); err != nil {
		return about(path, err)
	}
	if dir, err := os.Open(filepath.Dir(path)); err == nil { // not every system can sync a directory
		_, _ = dir.Sync(), dir.Close()
	}
	return nil
}

// about makes an error name the file that the user asked for, not the draft.
func about(path string, err error) error {
	if err == nil {
		return nil
	}
	if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return &fs.PathError{Op: "write", Path: path, Err: err}
}

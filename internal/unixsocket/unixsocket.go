// Package unixsocket listens on and dials Unix sockets, at paths of any length.
package unixsocket

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// maxPath is what fits in a socket address on every system.
const maxPath = 103

// Listen returns a listener that only its owner can connect to. It takes over the socket that a
// crashed process has left, and refuses that of a live one.
func Listen(path string) (net.Listener, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() != fs.ModeSocket {
		return nil, fmt.Errorf("%s exists, and is not a socket", path)
	}
	// The kernel releases the lock however its holder ends. The file stays, for if it were removed,
	// two processes could lock two files of one name.
	lock, err := os.OpenFile(path+".lock", os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	l, err := listenLocked(path, lock)
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return &listener{l, path, lock}, nil
}

func listenLocked(path string, lock *os.File) (*net.UnixListener, error) {
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, fmt.Errorf("another Waymark is running on %s", path)
	} else if err != nil {
		return nil, fmt.Errorf("cannot lock %s: %w", lock.Name(), err)
	}
	if conn, err := Dial(context.Background(), path); err == nil {
		return nil, errors.Join(fmt.Errorf("another program is listening on %s", path), conn.Close())
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	// Linux gives the file the mode of the socket, so nobody can connect before the chmod either.
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) { _ = syscall.Fchmod(int(fd), 0o600) })
	}}
	l, err := shortened(path, func(address string) (net.Listener, error) {
		return config.Listen(context.Background(), "unix", address)
	})
	if err != nil {
		return nil, err
	}
	unix, _ := l.(*net.UnixListener)
	unix.SetUnlinkOnClose(false) // it may know the socket by a name that has lapsed
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return unix, nil
}

type listener struct {
	*net.UnixListener
	path string
	lock *os.File
}

func (l *listener) Close() error {
	if err := l.UnixListener.Close(); err != nil {
		return err
	}
	return errors.Join(os.Remove(l.path), l.lock.Close())
}

// Dial connects to a socket.
func Dial(ctx context.Context, path string) (net.Conn, error) {
	return shortened(path, func(address string) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "unix", address) })
}

// shortened calls use with a name for path that fits in a socket address.
func shortened[T any](path string, use func(address string) (T, error)) (result T, err error) {
	if len(path) <= maxPath || runtime.GOOS != "linux" {
		if !filepath.IsAbs(path) {
			path = "./" + path // a leading @ would mean an abstract socket, which has no owner
		}
		return use(path)
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return result, err
	}
	defer dir.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), filepath.Base(path)))
}

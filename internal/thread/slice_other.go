//go:build !(go1.26 && !go1.27 && linux && amd64 && gc && !purego)

package thread

func layoutIsKnown() bool { return false }

func tick() {}

package labtest

import (
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// WithoutDescriptors calls fn while this process can open no file or socket.
// The test must not be parallel.
func WithoutDescriptors(t testing.TB, fn func()) {
	t.Helper()
	var limit syscall.Rlimit
	Must(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	Must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max}))
	defer func() { Must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)) }()
	fn()
}

// LargeBuffers skips the test where a socket's buffers cannot pass the system's limit, as in a user namespace.
func LargeBuffers(t testing.TB) {
	t.Helper()
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	Must(t, err)
	defer unix.Close(fd)
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 1); err != nil {
		t.Skipf("SKIPPED: a socket's buffer cannot be forced: %v", err)
	}
}

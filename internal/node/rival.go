package node

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// rivalPatience lets a daemon that was just told to stop finish doing so.
const rivalPatience = 3 * time.Second

// checkNoRival looks for another OLSR daemon on the same interfaces. The lock
// file cannot tell: olsrd 0.9.9 takes it only when it emulates a host.
func checkNoRival(bindings []binding) error {
	deadline := time.Now().Add(rivalPatience)
	for _, b := range bindings {
		for portTaken(b.endpoint) {
			if time.Now().After(deadline) {
				return fmt.Errorf("UDP port %d on %s is in use: stop the OLSR daemon that runs there", b.dst.Port(), b.device)
			}
			time.Sleep(50 * time.Millisecond)
		}
	}
	return nil
}

// portTaken binds without SO_REUSEADDR, which OLSR daemons set and so never collide.
func portTaken(e endpoint) bool {
	domain, addr := unix.AF_INET, unix.Sockaddr(&unix.SockaddrInet4{Port: int(e.dst.Port())})
	if e.local.Is6() {
		domain, addr = unix.AF_INET6, &unix.SockaddrInet6{Port: int(e.dst.Port())}
	}
	fd, err := unix.Socket(domain, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	if e.local.Is6() && unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1) != nil {
		return false
	}
	return unix.BindToDevice(fd, e.device) == nil && errors.Is(unix.Bind(fd, addr), unix.EADDRINUSE)
}

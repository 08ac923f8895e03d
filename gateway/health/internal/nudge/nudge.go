// Package nudge ends the TCP connections that were NATed to a dead uplink.
//
// Their clients may be waiting for data, and so would not notice for minutes.
// A nudge makes each send an ACK. That leaves by another gateway, with another
// address, and the server answers it with a reset.
package nudge

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/inet"
)

const (
	// The first round waits for the other routers to turn away. A masquerading
	// kernel drops the first ACK that takes another device, so there must be more.
	rounds, roundGap = 4, time.Second
	// Nudges leave in batches, so as not to flood the mesh.
	batch, batchGap = 64, 50 * time.Millisecond
)

// Clients nudges those whose connections have one of the uplink's addresses, until ctx ends.
func Clients(ctx context.Context, uplink string, ipv6 bool) error {
	family := unix.AF_INET
	if ipv6 {
		family = unix.AF_INET6
	}
	lost, err := translatedTo(family, addressesOf(uplink))
	if err != nil || len(lost) == 0 {
		return err
	}
	fd, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_RAW)
	if err != nil {
		return fmt.Errorf("opening a raw socket: %w", err)
	}
	defer unix.Close(fd)
	for range rounds {
		gap := roundGap
		for some := range slices.Chunk(lost, batch) {
			select {
			case <-ctx.Done():
				return nil
			case <-time.After(gap):
			}
			gap = batchGap
			for _, c := range some {
				_ = unix.Sendto(fd, inet.Nudge(c.to, c.from), 0, sockaddr(c.from.Addr())) // the client may be gone
			}
		}
	}
	return nil
}

func sockaddr(addr netip.Addr) unix.Sockaddr {
	if addr.Is4() {
		return &unix.SockaddrInet4{Addr: addr.As4()}
	}
	return &unix.SockaddrInet6{Addr: addr.As16()}
}

// addressesOf returns none for a device that is gone, whose masqueraded connections the kernel has forgotten too.
func addressesOf(device string) (addrs []netip.Addr) {
	link, err := net.InterfaceByName(device)
	if err != nil {
		return nil
	}
	list, _ := link.Addrs()
	for _, a := range list {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			addrs = append(addrs, prefix.Addr())
		}
	}
	return addrs
}

// Package probe asks a target for a sign of life, through one device only.
package probe

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/inet"
)

// Ask returns nil if the target answers before ctx ends. Being bound to the
// device, it cannot get that answer through another gateway.
func Ask(ctx context.Context, device string, target config.Target) error {
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) error {
		var refused error
		err := raw.Control(func(fd uintptr) { refused = unix.BindToDevice(int(fd), device) })
		return errors.Join(err, refused)
	}}
	network := "tcp"
	if target.Scheme == config.ProbeICMP {
		if network = "ip4:1"; target.Addr.Is6() {
			network = "ip6:58"
		}
	}
	conn, err := dialer.DialContext(ctx, network, target.Host())
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	switch target.Scheme {
	case config.ProbeICMP:
		err = echo(conn.(*net.IPConn), target.Addr.Is6())
	case config.ProbeHTTP:
		err = get(conn, target)
	}
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

// echo follows RFC 792, and RFC 4443 section 4.
func echo(conn *net.IPConn, ipv6 bool) error {
	const tokenAt, size = 4, 16 // identifier, sequence number and data are all random
	request, replyType := make([]byte, size), byte(0)
	_, _ = rand.Read(request[tokenAt:])
	if ipv6 {
		request[0], replyType = 128, 129 // the kernel fills in the checksum
	} else {
		request[0] = 8
		binary.BigEndian.PutUint16(request[2:], inet.Checksum(request))
	}
	if _, err := conn.Write(request); err != nil {
		return err
	}
	reply := make([]byte, 128)
	for {
		n, _, err := conn.ReadFromIP(reply) // unlike Read, it strips IPv4's header
		if err != nil {
			return err
		}
		if n == size && reply[0] == replyType && bytes.Equal(reply[tokenAt:n], request[tokenAt:]) {
			return nil
		}
	}
}

// get takes only a 2xx status: a redirect is how a provider's portal answers for everyone.
func get(conn io.ReadWriter, target config.Target) error {
	const request = "GET %s HTTP/1.1\r\nHost: %s\r\nUser-Agent: olsdnd\r\nConnection: close\r\n\r\n"
	if _, err := fmt.Fprintf(conn, request, target.Path, target.Host()); err != nil {
		return err
	}
	status := make([]byte, len("HTTP/1.1 200"))
	if _, err := io.ReadFull(conn, status); err != nil {
		return fmt.Errorf("read the status: %w", err)
	}
	if version, code, _ := bytes.Cut(status, []byte(" ")); !bytes.HasPrefix(version, []byte("HTTP/1.")) || len(code) != 3 || code[0] != '2' {
		return fmt.Errorf("the answer is %q, not a 2xx status", status)
	}
	return nil
}

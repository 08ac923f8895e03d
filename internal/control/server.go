package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/olsr"
)

var (
	seatsFull  = limit.New("control_clients")
	leasesFull = limit.New("control_leases")
)

// Router is the running router of one address family.
type Router interface {
	Snapshot(ctx context.Context) (*olsr.Snapshot, error)
	Changes(ctx context.Context) <-chan struct{}
	Announce(owner string, networks []netip.Prefix)
}

// Listen takes over the socket of a daemon that is gone, but not of one that runs.
func Listen(path string) (*net.UnixListener, error) {
	if c, err := Dial(path); err == nil {
		c.Close()
		return nil, fmt.Errorf("another daemon listens on %s", path)
	}
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		_ = os.Remove(path) // if it stays, listening fails
	}
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o600); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// Serve answers until ctx ends. It then closes l and ends every lease.
func Serve(ctx context.Context, l *net.UnixListener, router Router) error {
	held := &leases{router: router}
	defer held.endAll()
	var clients sync.WaitGroup
	defer clients.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer l.Close()
	context.AfterFunc(ctx, func() { _ = l.SetDeadline(time.Now()) })

	seats := make(chan struct{}, maxClients)
	for {
		conn, err := l.AcceptUnix()
		if err != nil {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			return err
		}
		if !trusted(conn) || seatsFull.If(len(seats) == cap(seats)) {
			conn.Close()
			continue
		}
		seats <- struct{}{}
		clients.Go(func() {
			(&visit{router: router, leases: held}).serve(ctx, conn)
			<-seats
		})
	}
}

// trusted covers the moment before the socket has its mode.
func trusted(conn *net.UnixConn) (ok bool) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
			ok = err == nil && (peer.Uid == 0 || int(peer.Uid) == os.Geteuid())
		})
	}
	return ok
}

// visit is one client's connection.
type visit struct {
	router Router
	leases *leases

	changes <-chan struct{}
	rested  time.Time // a query that waits takes no snapshot before this
}

func (v *visit) serve(ctx context.Context, conn net.Conn) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { conn.Close() })
	defer v.leases.leave(v)

	requests := lines(conn, maxRequest)
	for conn.SetDeadline(time.Now().Add(Silence)) == nil && requests.Scan() {
		resp, err := v.answer(ctx, requests.Bytes())
		if resp.Version = Version; err != nil {
			resp.Error = err.Error()
		}
		if conn.SetDeadline(time.Now().Add(Silence)) != nil || send(conn, resp) != nil {
			return
		}
	}
	if errors.Is(requests.Err(), bufio.ErrTooLong) {
		_ = send(conn, Response{Version: Version, Error: "the request is longer than 64 KiB"})
	}
}

func (v *visit) answer(ctx context.Context, line []byte) (Response, error) {
	var req Request
	switch err := json.Unmarshal(line, &req); {
	case err != nil:
		return Response{}, fmt.Errorf("malformed request: %w", err)
	case req.Version != Version:
		return Response{}, fmt.Errorf("this daemon speaks version %d, not %d", Version, req.Version)
	case req.Networks != nil:
		return v.networks(ctx, *req.Networks)
	case req.Status != nil, req.Lookup != nil:
		return v.inspect(ctx, req)
	case req.Lease != nil:
		return v.leases.take(v, *req.Lease)
	}
	return Response{}, errors.New("this daemon does not know the request")
}

func checkNetworks(networks []netip.Prefix) error {
	if len(networks) > maxNetworks {
		return fmt.Errorf("more than %d networks", maxNetworks)
	}
	for _, p := range networks {
		if !p.IsValid() || p != p.Masked() {
			return fmt.Errorf("%v is not a network", p)
		}
	}
	return nil
}

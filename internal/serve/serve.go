// Package serve runs the TCP ports of the information plugins and the metrics,
// with a bound on everything that a client can hold.
package serve

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/internal/limit"
)

const (
	// maxClients bounds the open connections of each class of client, and
	// maxAnswers those among them that hold a snapshot.
	maxClients = 64
	maxAnswers = 8
	// queueWait is how long a client waits for its turn.
	queueWait = 3 * time.Second
	// ipv4Delay lets the IPv4 router's plugin take a port that both families name.
	ipv4Delay = 500 * time.Millisecond
	// After an answer, what the client still sends is read for a while. Closing
	// on unread bytes would reset the connection, and lose the answer's end.
	lingerTime  = time.Second
	lingerBytes = 64 << 10
	// sendBuffer keeps the kernel from holding megabytes for each slow reader.
	sendBuffer = 32 << 10
)

var clientsFull = limit.New("info_clients")

// Port is a listening port and its access rule.
type Port struct {
	Addr netip.AddrPort
	// AlsoIPv4 makes a port on :: take IPv4 clients too, if it is free there.
	AlsoIPv4 bool
	// Allows is given IPv4 clients as plain IPv4 addresses.
	Allows func(netip.Addr) bool
}

// class is the budget of one kind of client. Local scripts, allowed hosts and
// strangers each have their own, so that nobody in the mesh can keep a
// watchdog from its answer.
type class struct {
	clients, answers chan struct{}
}

type server struct {
	Port
	handle                   func(context.Context, *Client)
	local, remote, strangers class
}

// Run calls handle for each client, in a goroutine of its own, until ctx ends.
// A panic in handle ends Run with an error.
func (p Port) Run(ctx context.Context, handle func(context.Context, *Client)) error {
	network := "tcp4"
	if p.Addr.Addr().Is6() {
		network = "tcp6"
	}
	listener, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(p.Addr))
	if err != nil {
		return err
	}
	return p.RunOn(ctx, listener, handle)
}

// RunOn is Run on a listener that is open already. It closes it.
func (p Port) RunOn(ctx context.Context, listener *net.TCPListener, handle func(context.Context, *Client)) error {
	s := &server{Port: p, handle: handle}
	for _, c := range []*class{&s.local, &s.remote, &s.strangers} {
		*c = class{make(chan struct{}, maxClients), make(chan struct{}, maxAnswers)}
	}
	return contain.Run(ctx, func(ctx context.Context, group contain.Group) error {
		if p.AlsoIPv4 && p.Addr.Addr() == netip.IPv6Unspecified() {
			group.Go(func() error {
				if second := listenLate(ctx, p.Addr.Port()); second != nil {
					return s.accept(ctx, group, second)
				}
				return nil
			})
		}
		return s.accept(ctx, group, listener)
	})
}

// listenLate returns nil if the IPv4 port is somebody else's.
func listenLate(ctx context.Context, port uint16) *net.TCPListener {
	select {
	case <-ctx.Done():
		return nil
	case <-time.After(ipv4Delay):
		listener, _ := net.ListenTCP("tcp4", &net.TCPAddr{Port: int(port)})
		return listener
	}
}

func (s *server) accept(ctx context.Context, group contain.Group, listener *net.TCPListener) error {
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	for {
		conn, err := listener.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		client := s.classify(conn)
		select {
		case client.class.clients <- struct{}{}:
			client.group = group
			group.Go(func() error { s.serve(ctx, client); return nil })
		default:
			clientsFull.Hit()
			conn.Close()
		}
	}
}

func (s *server) classify(conn *net.TCPConn) *Client {
	remote, _ := conn.RemoteAddr().(*net.TCPAddr)
	from := remote.AddrPort().Addr().Unmap().WithZone("")
	client := &Client{conn: conn, Allowed: s.Allows(from), class: &s.remote}
	if !client.Allowed {
		client.class = &s.strangers
	} else if from.IsLoopback() {
		client.class = &s.local
	}
	return client
}

func (s *server) serve(ctx context.Context, c *Client) {
	defer func() {
		c.conn.Close()
		<-c.class.clients
	}()
	defer context.AfterFunc(ctx, func() { c.conn.Close() })()
	_ = c.conn.SetWriteBuffer(sendBuffer)
	s.handle(ctx, c)
	_ = c.conn.CloseWrite()
	_ = c.conn.SetReadDeadline(time.Now().Add(lingerTime))
	_, _ = io.CopyN(io.Discard, c.conn, lingerBytes)
}

// Defaults returns a family's loopback and unspecified addresses.
func Defaults(ipv6 bool) (loopback, anywhere netip.Addr) {
	if ipv6 {
		return netip.IPv6Loopback(), netip.IPv6Unspecified()
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv4Unspecified()
}

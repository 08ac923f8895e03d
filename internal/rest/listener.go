package rest

import (
	"net"
	"sync"

	"github.com/olsdn/olsdn/internal/limit"
)

// maxClients is for each listener, so that others cannot keep out the admin's socket.
const maxClients = 128

var clientsFull = limit.New("api_clients")

// Limit bounds the open connections of a listener. Further ones wait in the
// kernel's backlog, unseen, so full counts each time that the last seat is taken.
func Limit(l net.Listener, full *limit.Counter) net.Listener {
	closed := make(chan struct{})
	return &limited{l, full, make(chan struct{}, maxClients), closed, sync.OnceFunc(func() { close(closed) })}
}

type limited struct {
	net.Listener
	full   *limit.Counter
	seats  chan struct{}
	closed chan struct{}
	end    func()
}

func (l *limited) Accept() (net.Conn, error) {
	l.full.If(len(l.seats) == maxClients)
	select {
	case l.seats <- struct{}{}:
	case <-l.closed:
		return nil, net.ErrClosed
	}
	leave := sync.OnceFunc(func() { <-l.seats })
	conn, err := l.Listener.Accept()
	if err != nil {
		leave()
		return nil, err
	}
	return &seated{conn, leave}, nil
}

func (l *limited) Close() error {
	l.end()
	return l.Listener.Close()
}

type seated struct {
	net.Conn
	leave func()
}

func (c *seated) Close() error {
	defer c.leave()
	return c.Conn.Close()
}

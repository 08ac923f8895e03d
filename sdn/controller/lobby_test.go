package controller

import (
	"net"
	"net/netip"
	"testing"
)

type idleConn struct {
	net.Conn
	from   netip.Addr
	closed bool
}

func (c *idleConn) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(c.from, 1))
}
func (c *idleConn) Close() error { c.closed = true; return nil }

func TestIdleConnectionsOfOneHostPushOutOnlyItsOwn(t *testing.T) {
	var l lobby
	router := &idleConn{from: addr(1)}
	l.enter(router)
	for range 2 * maxHandshakes {
		l.enter(&idleConn{from: addr(2)})
	}
	if router.closed || len(l.waiting) != 1+maxHandshakesPerHost {
		t.Fatalf("the router's connection is closed: %v; %d wait", router.closed, len(l.waiting))
	}
	for n := range 2 * maxHandshakes {
		l.enter(&idleConn{from: addr(n)})
	}
	if !router.closed || len(l.waiting) != maxHandshakes {
		t.Fatalf("the oldest connection is closed: %v; %d wait", router.closed, len(l.waiting))
	}
}

package controller

import (
	"net"
	"slices"
	"sync"
)

const (
	maxHandshakes        = 2048
	maxHandshakesPerHost = 16
)

// lobby holds the connections that have not yet shown a certificate. When it is
// full the oldest goes, so idle connections cannot keep a router out.
type lobby struct {
	mu      sync.Mutex
	waiting []guest // oldest first
}

type guest struct {
	conn net.Conn
	host string
}

func (l *lobby) enter(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	host, _, _ := net.SplitHostPort(conn.RemoteAddr().String())
	var same []int
	for i, g := range l.waiting {
		if g.host == host {
			same = append(same, i)
		}
	}
	if lobbyFull.If(len(same) == maxHandshakesPerHost) {
		l.evict(same[0])
	} else if lobbyFull.If(len(l.waiting) == maxHandshakes) {
		l.evict(0)
	}
	l.waiting = append(l.waiting, guest{conn, host})
}

func (l *lobby) evict(i int) {
	l.waiting[i].conn.Close()
	l.waiting = slices.Delete(l.waiting, i, i+1)
}

func (l *lobby) leave(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiting = slices.DeleteFunc(l.waiting, func(g guest) bool { return g.conn == conn })
}

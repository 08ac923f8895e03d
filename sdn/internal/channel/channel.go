// Package channel carries api messages over a connection, for both of its ends.
// Sending never blocks, and silence ends the connection.
package channel

import (
	"bufio"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	// DefaultKeepalive holds until the controller has named its own.
	DefaultKeepalive = 2 * time.Second
	// missedKeepalives leaves TCP time for several retransmissions on a lossy path.
	missedKeepalives = 4
	// maxBacklog, in bytes, holds the largest state that a router can have.
	maxBacklog = 16 << 20
)

var backlogFull = limit.New("connection_backlog")

// ErrBacklog ends a connection whose peer does not keep up. It will get the
// whole state when it returns.
var ErrBacklog = errors.New("the peer does not keep up")

// Channel is one connection. Receive is for one goroutine; the rest is safe for any.
type Channel struct {
	conn      net.Conn
	reader    *bufio.Reader
	keepalive atomic.Int64
	wake      chan struct{}
	done      chan struct{}

	mu      sync.Mutex
	backlog []byte
	closing bool
	err     error // why sending failed
}

// New takes over conn, until Close.
func New(conn net.Conn) *Channel {
	c := &Channel{
		conn:   conn,
		reader: bufio.NewReaderSize(conn, 1024),
		wake:   make(chan struct{}, 1),
		done:   make(chan struct{}),
	}
	c.SetKeepalive(DefaultKeepalive)
	go c.write()
	return c
}

// SetKeepalive sets the longest that either end stays silent.
func (c *Channel) SetKeepalive(d time.Duration) { c.keepalive.Store(int64(d)) }

// Send queues a message. A failure ends the connection, and Receive reports it.
func (c *Channel) Send(m api.Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closing {
		return
	}
	c.backlog, c.err = api.AppendMessage(c.backlog, m)
	if backlogFull.If(len(c.backlog) > maxBacklog) {
		c.backlog, c.err = nil, ErrBacklog
	}
	if c.err != nil {
		c.end()
	}
	c.signal()
}

// Receive returns the next message, keepalives included.
func (c *Channel) Receive() (api.Message, error) {
	// An error here means a closed connection, which the read reports.
	_ = c.conn.SetReadDeadline(time.Now().Add(c.patience()))
	m, err := api.ReadMessage(c.reader)
	if err != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.err != nil {
			err = c.err
		}
	}
	return m, err
}

// Close ends the connection once what is queued is sent, or after a second.
// It does not wait; Done does.
func (c *Channel) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.end()
	c.signal()
}

// end needs the lock. The deadline frees a writer whose peer talks but does not read.
func (c *Channel) end() {
	c.closing = true
	_ = c.conn.SetWriteDeadline(time.Now().Add(time.Second))
}

// Done is closed when the connection is.
func (c *Channel) Done() <-chan struct{} { return c.done }

func (c *Channel) patience() time.Duration {
	return missedKeepalives * time.Duration(c.keepalive.Load())
}

func (c *Channel) signal() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *Channel) write() {
	defer close(c.done)
	defer c.conn.Close()
	if fault := contain.Call(func() error { c.drain(); return nil }); fault != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.closing, c.err = true, fault
	}
}

// drain has no deadline of its own: a peer that is gone is silent too, and
// whoever calls Receive then calls Close.
func (c *Channel) drain() {
	for {
		select {
		case <-c.wake:
		case <-time.After(time.Duration(c.keepalive.Load())):
			c.Send(api.Message{})
		}
		c.mu.Lock()
		data, closing := c.backlog, c.closing
		c.backlog = nil
		c.mu.Unlock()
		if _, err := c.conn.Write(data); err != nil || closing {
			c.Close()
			return
		}
	}
}

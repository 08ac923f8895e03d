// Package ubus speaks to ubusd, OpenWrt's message bus: it offers an object
// whose methods take and return strings, and asks netifd for device names.
package ubus

import (
	"context"
	"fmt"
	"net"
	"time"
)

// DefaultSocket is where ubusd listens since OpenWrt 21.02.
const DefaultSocket = "/var/run/ubus/ubus.sock"

// legacySocket is where it listened before.
const legacySocket = "/var/run/ubus.sock"

// replyTimeout bounds each exchange with ubusd.
const replyTimeout = 5 * time.Second

// conn is a connection to ubusd, for one goroutine. It closes when its context ends.
type conn struct {
	sock net.Conn
	stop func() bool
	seq  uint16
}

func dial(ctx context.Context, socket string) (*conn, error) {
	dialer := net.Dialer{Timeout: replyTimeout}
	sock, err := dialer.DialContext(ctx, "unix", socket)
	if err != nil && socket == DefaultSocket {
		if old, oldErr := dialer.DialContext(ctx, "unix", legacySocket); oldErr == nil {
			sock, err = old, nil
		}
	}
	if err != nil {
		return nil, err
	}
	c := &conn{sock: sock, stop: context.AfterFunc(ctx, func() { sock.Close() })}
	hello, err := c.receive(time.Now().Add(replyTimeout))
	if err == nil && hello.kind != msgHello {
		err = errMalformed
	}
	if err != nil {
		c.close()
		return nil, fmt.Errorf("no greeting from %s: %w", socket, err)
	}
	return c, nil
}

func (c *conn) close() {
	c.stop()
	c.sock.Close()
}

func (c *conn) send(m message) error {
	if err := c.sock.SetWriteDeadline(time.Now().Add(replyTimeout)); err != nil {
		return err
	}
	_, err := c.sock.Write(m.encode())
	return err
}

// receive reads the next message. A zero deadline waits for ever.
func (c *conn) receive(deadline time.Time) (message, error) {
	if err := c.sock.SetReadDeadline(deadline); err != nil {
		return message{}, err
	}
	return readMessage(c.sock)
}

// request sends a message and returns the data that precedes its status.
func (c *conn) request(kind uint8, attrs attributes) (attributes, error) {
	c.seq++
	if err := c.send(message{kind: kind, seq: c.seq, attrs: attrs}); err != nil {
		return attributes{}, err
	}
	var data attributes
	for deadline := time.Now().Add(replyTimeout); ; {
		m, err := c.receive(deadline)
		switch {
		case err != nil:
			return attributes{}, err
		case m.seq == c.seq && m.kind == msgData:
			data = m.attrs
		case m.seq == c.seq && m.kind == msgStatus:
			return data, m.result()
		}
	}
}

// call invokes a method that takes no arguments.
func (c *conn) call(object, method string) (Strings, error) {
	found, err := c.request(msgLookup, attributes{attrPath: encodeString(object)})
	if err != nil {
		return nil, err
	}
	reply, err := c.request(msgInvoke, attributes{
		attrObject: found[attrObject],
		attrMethod: encodeString(method),
		attrData:   {},
	})
	if err != nil {
		return nil, err
	}
	return decodeStrings(reply[attrData])
}

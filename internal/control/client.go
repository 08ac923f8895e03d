package control

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"time"
)

// Client is one connection. It is not safe for concurrent use.
type Client struct {
	conn    net.Conn
	answers *bufio.Scanner
}

// Dial connects to the socket at path.
func Dial(path string) (*Client, error) {
	conn, err := net.DialTimeout("unix", path, time.Second)
	if err != nil {
		return nil, err
	}
	return &Client{conn, lines(conn, maxResponse)}, nil
}

// Close ends the connection.
func (c *Client) Close() { c.conn.Close() }

// Do sends a request and waits for the answer. After an error, dial again.
func (c *Client) Do(ctx context.Context, req Request) (resp Response, err error) {
	defer context.AfterFunc(ctx, c.Close)()
	_ = c.conn.SetDeadline(time.Now().Add(Silence)) // a closed connection fails below
	req.Version = Version
	if err := send(c.conn, req); err != nil {
		return resp, err
	}
	if !c.answers.Scan() {
		return resp, cmp.Or(c.answers.Err(), io.EOF)
	}
	if err = json.Unmarshal(c.answers.Bytes(), &resp); err == nil && resp.Error != "" {
		err = errors.New(resp.Error)
	}
	return resp, err
}

package serve

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/internal/limit"
)

const (
	// maxRequest is olsrd's limit on the first line.
	maxRequest = 1024
	// A client is dropped when it takes nothing for stallTime, or has not
	// taken a whole answer in answerTime.
	stallTime  = 10 * time.Second
	answerTime = 2 * time.Minute
	chunkSize  = 8 << 10
)

var (
	answersFull = limit.New("info_answers")
	tooSlow     = limit.New("info_slow_readers")
)

// ErrTooLong is returned for a first line past the limit.
var ErrTooLong = errors.New("request too long")

// Client is an accepted connection.
type Client struct {
	// Allowed is the verdict of the port's access rule.
	Allowed bool

	conn  *net.TCPConn
	class *class
	group contain.Group
}

// ReadLine returns the request's first line, which is empty if the client
// closed without a word. Some scripts send a command with no newline and keep
// the connection open, so only an HTTP request is awaited to its end.
func (c *Client) ReadLine(wait time.Duration) (string, error) {
	_ = c.conn.SetReadDeadline(time.Now().Add(wait))
	buf := make([]byte, 0, maxRequest)
	for {
		n, err := c.conn.Read(buf[len(buf):cap(buf)])
		buf = buf[:len(buf)+n]
		if end := bytes.IndexAny(buf, "\r\n\x00"); end >= 0 {
			return string(buf[:end]), nil
		}
		switch {
		case len(buf) == cap(buf):
			return string(buf), ErrTooLong
		case len(buf) == 0 && err != nil && !errors.Is(err, io.EOF):
			return "", err
		case err != nil || !startsHTTP(string(buf)):
			return string(buf), nil //nolint:nilerr // what has come by then is the request
		}
	}
}

func startsHTTP(text string) bool {
	const method = "GET "
	n := min(len(text), len(method))
	return strings.EqualFold(text[:n], method[:n])
}

// AfterEOF discards what the client sends. When it sends no more, fn is called
// in a goroutine of its own.
func (c *Client) AfterEOF(fn func()) {
	c.group.Go(func() error {
		_, _ = io.CopyN(io.Discard, c.conn, lingerBytes)
		fn()
		return nil
	})
}

// Turn waits until the client may be answered, and returns false if too many
// others are. Call done after the answer.
func (c *Client) Turn(ctx context.Context) (done func(), ok bool) {
	select {
	case c.class.answers <- struct{}{}:
		return func() { <-c.class.answers }, true
	case <-time.After(queueWait):
		answersFull.Hit()
	case <-ctx.Done():
	}
	return nil, false
}

// Send streams what write produces, so an answer of any size costs one buffer.
func (c *Client) Send(write func(*bufio.Writer)) error {
	w := bufio.NewWriterSize(patientWriter{c.conn, time.Now().Add(answerTime)}, chunkSize)
	write(w)
	err := w.Flush()
	if err != nil {
		tooSlow.If(errors.Is(err, os.ErrDeadlineExceeded))
		// The kernel would otherwise keep trying to deliver what it has buffered.
		_ = c.conn.SetLinger(0)
	}
	return err
}

// Drop ends the connection at once. Any goroutine may call it.
func (c *Client) Drop() {
	_ = c.conn.SetLinger(0)
	c.conn.Close()
}

type patientWriter struct {
	conn net.Conn
	end  time.Time
}

func (w patientWriter) Write(p []byte) (int, error) {
	_ = w.conn.SetWriteDeadline(time.Now().Add(min(stallTime, time.Until(w.end))))
	return w.conn.Write(p)
}

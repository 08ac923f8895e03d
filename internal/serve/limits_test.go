package serve

import (
	"bufio"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/internal/limit/limittest"
)

func TestLimitOfAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, rose := &Client{class: &class{answers: make(chan struct{}, maxAnswers)}}, limittest.Watch(t, "info_answers")
		done, _ := c.Turn(t.Context())
		for range maxAnswers - 1 {
			c.Turn(t.Context())
		}
		if _, ok := c.Turn(t.Context()); ok {
			t.Error("one answer too many is under way")
		}
		time.AfterFunc(queueWait/2, done)
		if _, ok := c.Turn(t.Context()); !ok {
			t.Error("a turn that came in time is not taken")
		}
		rose(1)
	})
}

func TestLimitOfSlowReaders(t *testing.T) {
	listener, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	deaf, err := net.Dial("tcp4", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer deaf.Close()
	conn, err := listener.AcceptTCP()
	if err != nil {
		t.Fatal(err)
	}
	c, rose := &Client{conn: conn}, limittest.Watch(t, "info_slow_readers")
	endless := func(w *bufio.Writer) {
		for w.WriteByte(0) == nil {
			continue
		}
	}
	// Each deadline is moved up to now, so that the test need not wait for it.
	sent := make(chan error)
	go func() { sent <- c.Send(endless) }()
	for err == nil {
		select {
		case err = <-sent:
		case <-time.After(time.Millisecond):
			_ = conn.SetWriteDeadline(time.Now())
		}
	}
	rose(1)
	if c.Drop(); c.Send(endless) == nil {
		t.Error("a closed connection takes an answer")
	}
	rose(0)
}

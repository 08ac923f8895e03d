package channel

import (
	"errors"
	"net"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/olsdn/olsdn/internal/limit/limittest"
	"github.com/olsdn/olsdn/sdn/api"
)

func TestLimitOfTheBacklog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, deaf := net.Pipe()
		defer deaf.Close()
		c, rose := New(conn), limittest.Watch(t, "connection_backlog")
		m := api.Message{Trust: &api.Trust{Barred: []string{strings.Repeat("x", 32<<10)}}}
		frame, err := api.AppendMessage(nil, m)
		if err != nil {
			t.Fatal(err)
		}
		c.Send(m)
		synctest.Wait() // the writer is stuck on that one
		for range maxBacklog / len(frame) {
			c.Send(m)
		}
		rose(0)
		c.Send(m)
		c.Send(m)
		rose(1)
		<-c.Done()
		if _, err := c.Receive(); !errors.Is(err, ErrBacklog) {
			t.Errorf("the connection ends with %v", err)
		}
	})
}

package rest

import (
	"errors"
	"net"
	"testing"
	"testing/synctest"
)

// busyDoor always has another client.
type busyDoor struct{ net.Listener }

func (busyDoor) Close() error { return nil }

func (busyDoor) Accept() (net.Conn, error) {
	conn, _ := net.Pipe()
	return conn, nil
}

func TestAFullListenerCountsAndLetsClientsWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, before := Limit(busyDoor{}, clientsFull), clientsFull.Hits()
		served, ended := make(chan net.Conn, 2*maxClients), make(chan error)
		go func() {
			conn, err := l.Accept()
			for ; err == nil; conn, err = l.Accept() {
				served <- conn
			}
			ended <- err
		}()
		for want := uint64(1); want <= 2; want++ {
			if synctest.Wait(); len(served) != maxClients || clientsFull.Hits()-before != want {
				t.Errorf("%d are served, and %d counted, want %d", len(served), clientsFull.Hits()-before, want)
			}
			conn := <-served
			conn.Close()
			conn.Close() // which frees no second seat
		}
		synctest.Wait()
		if l.Close(); !errors.Is(<-ended, net.ErrClosed) {
			t.Error("closing does not end the wait for a seat")
		}
	})
}

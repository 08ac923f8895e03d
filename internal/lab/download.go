package lab

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"sync/atomic"
	"time"
)

// A download client sends the size it wants. The server answers with the
// address it sees the client at, and then that many bytes.
const downloadPort = 5201

// Endless is a download size that is never reached.
const Endless = math.MaxInt64

// ServeDownloads answers Download on all of the node's addresses until the lab closes.
func (n *Node) ServeDownloads() error {
	listener, err := n.Listen("tcp", fmt.Sprint(":", downloadPort))
	if err != nil {
		return err
	}
	n.lab.closeLater(listener)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			n.lab.closeLater(conn)
			go serveDownload(conn)
		}
	}()
	return nil
}

func serveDownload(conn net.Conn) {
	defer conn.Close()
	var size int64
	if binary.Read(conn, binary.BigEndian, &size) != nil {
		return
	}
	peer := conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().As16()
	_, err := conn.Write(peer[:])
	for block := make([]byte, 32<<10); err == nil && size > 0; size -= int64(len(block)) {
		_, err = conn.Write(block[:min(size, int64(len(block)))])
	}
}

// Download is one TCP transfer under way.
type Download struct {
	// SeenAs is the client's address at the server. Behind NAT it is the gateway's UplinkAddr.
	SeenAs netip.Addr

	conn     net.Conn
	received atomic.Int64
	done     chan struct{}
	err      error
}

// Download connects to a node that serves downloads, and fetches size bytes in
// the background. The context covers only the opening.
func (n *Node) Download(ctx context.Context, server netip.Addr, size int64) (*Download, error) {
	return n.DownloadAs(ctx, netip.Addr{}, server, size)
}

// DownloadAs is Download from one of the node's addresses.
func (n *Node) DownloadAs(ctx context.Context, local, server netip.Addr, size int64) (*Download, error) {
	var conn net.Conn
	err := n.Do(func() (err error) {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: local.AsSlice()}}
		conn, err = dialer.DialContext(ctx, "tcp", netip.AddrPortFrom(server, downloadPort).String())
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", n.Name, err)
	}
	n.lab.closeLater(conn)
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	var seenAs [16]byte
	if err = binary.Write(conn, binary.BigEndian, size); err == nil {
		_, err = io.ReadFull(conn, seenAs[:])
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("%s: opening a download: %w", n.Name, err)
	}
	d := &Download{SeenAs: netip.AddrFrom16(seenAs).Unmap(), conn: conn, done: make(chan struct{})}
	go d.receive(size)
	return d, nil
}

func (d *Download) receive(size int64) {
	defer close(d.done)
	defer d.conn.Close()
	buffer := make([]byte, 64<<10)
	for d.received.Load() < size {
		count, err := d.conn.Read(buffer)
		if got := d.received.Add(int64(count)); err != nil && got < size {
			d.err = fmt.Errorf("the download broke after %d bytes: %w", got, err)
			return
		}
	}
}

// Received returns the bytes so far.
func (d *Download) Received() int64 { return d.received.Load() }

// Wait returns nil once every byte has come.
func (d *Download) Wait(timeout time.Duration) error {
	select {
	case <-d.done:
		return d.err
	case <-time.After(timeout):
		return fmt.Errorf("the download has only %d bytes after %v", d.Received(), timeout)
	}
}

// Stop abandons the download. It returns an error if that had broken before.
func (d *Download) Stop() error {
	d.conn.Close()
	<-d.done
	if errors.Is(d.err, net.ErrClosed) {
		return nil
	}
	return d.err
}

// Goodput measures what the downloads receive together during the next window.
func Goodput(ctx context.Context, window time.Duration, downloads ...*Download) (Rate, error) {
	total := func() (sum int64) {
		for _, d := range downloads {
			sum += d.Received()
		}
		return sum
	}
	before, start := total(), time.Now()
	if err := Sleep(ctx, window); err != nil {
		return 0, err
	}
	return Rate(float64(total()-before) * 8 / time.Since(start).Seconds()), nil
}

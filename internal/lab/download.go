package lab

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"sync/atomic"
	"time"
)

// A download client sends the size it wants. The server answers with a
// greeting, and then that many bytes.
const downloadPort = 5201

type greeting struct {
	SeenAs [16]byte
	Number uint64 // in Lab.senders
}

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
			go n.lab.serveDownload(conn)
		}
	}()
	return nil
}

func (l *Lab) serveDownload(conn net.Conn) {
	defer conn.Close()
	var size int64
	if binary.Read(conn, binary.BigEndian, &size) != nil {
		return
	}
	hello := greeting{conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().As16(), l.downloads.Add(1)}
	l.senders.Store(hello.Number, conn)
	defer l.senders.Delete(hello.Number)
	err := binary.Write(conn, binary.BigEndian, hello)
	for block := make([]byte, 32<<10); err == nil && size > 0; size -= int64(len(block)) {
		_, err = conn.Write(block[:min(size, int64(len(block)))])
	}
}

// Download is one TCP transfer under way.
type Download struct {
	// SeenAs is the client's address at the server. Behind NAT it is the gateway's UplinkAddr.
	SeenAs netip.Addr

	conn     net.Conn
	sender   *net.TCPConn // the server's end; nil if that had sent all at once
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
	var hello greeting
	if err = binary.Write(conn, binary.BigEndian, size); err == nil {
		err = binary.Read(conn, binary.BigEndian, &hello)
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("%s: opening a download: %w", n.Name, err)
	}
	d := &Download{SeenAs: netip.AddrFrom16(hello.SeenAs).Unmap(), conn: conn, done: make(chan struct{})}
	if sender, ok := n.lab.senders.Load(hello.Number); ok {
		d.sender, _ = sender.(*net.TCPConn)
	}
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

package lab

import (
	"context"
	"fmt"
	"net"
	"net/netip"
)

// Upload connects to an address of the server, and sends to it without end. What
// it returns is the server's view. The context covers only the opening.
func (n *Node) Upload(ctx context.Context, server *Node, addr netip.Addr) (*Download, error) {
	listener, err := server.Listen("tcp", netip.AddrPortFrom(addr, 0).String())
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	sender, err := n.DialContext(ctx, "tcp", listener.Addr().String())
	if err != nil {
		return nil, fmt.Errorf("%s: opening an upload: %w", n.Name, err)
	}
	n.lab.closeLater(sender)
	go func() {
		defer sender.Close()
		for block := make([]byte, 32<<10); ; {
			if _, err := sender.Write(block); err != nil {
				return
			}
		}
	}()
	conn, err := listener.Accept()
	if err != nil {
		return nil, fmt.Errorf("%s: accepting an upload: %w", server.Name, err)
	}
	n.lab.closeLater(conn)
	d := &Download{SeenAs: conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap(), conn: conn, done: make(chan struct{})}
	d.sender, _ = sender.(*net.TCPConn)
	go d.receive(Endless)
	return d, nil
}

package steering

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/demo"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// fullPayload makes a UDP datagram or a ping a packet of 1500 bytes.
const fullPayload = 1472

// echoEnd is how the Internet host sends a datagram back: DF is set or not as
// in the request, so both directions are tried alike.
type echoEnd struct {
	name     string
	discover int // the value of IP_MTU_DISCOVER
	// tries is how often a datagram may be sent. With DF, each end may lose one
	// to learn of the narrower path, as on any tunnel.
	tries int
}

var echoEnds = []echoEnd{
	{"without DF", unix.IP_PMTUDISC_DONT, 1},
	{"with DF", unix.IP_PMTUDISC_WANT, 3},
}

// checkFullSize sends each kind of traffic through both gateways. Each flow has
// a server address of its own, so that it is new, and knows no path MTU yet.
func checkFullSize(t *testing.T, m *demo.Mesh) {
	internet, client := m.Node(lab.Internet), m.Clients[0]
	server := lab.InternetAddr
	throughBoth := func(name string, exchange func(t *testing.T, server netip.Addr) error) {
		t.Run(name, func(t *testing.T) {
			before := pathBytes(t, m)
			// A gateway that was busy a moment ago may be passed over for a while. Every exchange must work.
			labtest.Eventually(t, labtest.Patience, func() error {
				server = server.Next()
				labtest.Sh(t, internet, fmt.Sprintf("ip address add %v/32 dev lo; ip route flush cache", server))
				labtest.Must(t, exchange(t, server))
				after := pathBytes(t, m)
				for i, least := range []int64{2 * fullPayload, fullPayload, fullPayload} {
					if after[i]-before[i] < least {
						return fmt.Errorf("hub, near and far had sent %v bytes into paths, and now %v", before, after)
					}
				}
				return nil
			})
		})
	}
	throughBoth("TCP", func(t *testing.T, server netip.Addr) error { return echoTCP(t, client, internet, server) })
	for _, end := range echoEnds {
		throughBoth("UDP "+end.name, func(t *testing.T, server netip.Addr) error { return end.udp(t, client, internet, server) })
		throughBoth("ping "+end.name, func(t *testing.T, server netip.Addr) error { return end.ping(t, client, server) })
	}
}

func pathBytes(t *testing.T, m *demo.Mesh) (counts []int64) {
	for _, n := range []*lab.Node{m.Hub, m.Near, m.Far} {
		count, err := demo.PathBytes(n)
		labtest.Must(t, err)
		counts = append(counts, count)
	}
	return counts
}

func randomBytes(n int) []byte {
	data := make([]byte, n)
	rand.Read(data)
	return data
}

func echoTCP(t *testing.T, client, internet *lab.Node, server netip.Addr) error {
	listener, err := internet.Listen("tcp", netip.AddrPortFrom(server, 0).String())
	labtest.Must(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = io.Copy(conn, conn) // the client notices a failure
		}
	}()
	conn, err := client.DialContext(t.Context(), "tcp", listener.Addr().String())
	labtest.Must(t, err)
	defer conn.Close()
	labtest.Must(t, conn.SetDeadline(time.Now().Add(20*time.Second)))
	sent := randomBytes(200 << 10)
	go func() { _, _ = conn.Write(sent) }() // the read notices a failure
	got := make([]byte, len(sent))
	if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, sent) {
		return errors.Join(errors.New("the bytes did not come back as sent"), err)
	}
	return nil
}

func (e echoEnd) listen(t *testing.T, n *lab.Node, network, address string) net.PacketConn {
	conn, err := n.ListenPacket(network, address)
	labtest.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	raw, err := conn.(syscall.Conn).SyscallConn()
	labtest.Must(t, err)
	labtest.Must(t, raw.Control(func(fd uintptr) {
		err = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, e.discover)
	}))
	labtest.Must(t, err)
	return conn
}

func (e echoEnd) udp(t *testing.T, client, internet *lab.Node, server netip.Addr) error {
	echo := e.listen(t, internet, "udp4", netip.AddrPortFrom(server, 0).String())
	go func() {
		for buf := make([]byte, 2000); ; {
			n, from, err := echo.ReadFrom(buf)
			if err != nil {
				return
			}
			_, _ = echo.WriteTo(buf[:n], from) // the client notices a failure
		}
	}()
	payload := randomBytes(fullPayload)
	return e.exchange(e.listen(t, client, "udp4", ""), echo.LocalAddr(), payload, payload)
}

func (e echoEnd) ping(t *testing.T, client *lab.Node, server netip.Addr) error {
	payload := randomBytes(fullPayload)
	request, err := (&icmp.Message{Type: ipv4.ICMPTypeEcho, Body: &icmp.Echo{ID: 1, Data: payload}}).Marshal(nil)
	labtest.Must(t, err)
	return e.exchange(e.listen(t, client, "ip4:1", ""), &net.IPAddr{IP: server.AsSlice()}, request, payload)
}

// exchange must get its first reply within e.tries, and then every further one.
func (e echoEnd) exchange(conn net.PacketConn, to net.Addr, request, payload []byte) error {
	once := func() error {
		if _, err := conn.WriteTo(request, to); err != nil {
			return err
		}
		err := conn.SetReadDeadline(time.Now().Add(time.Second))
		for buf, n := make([]byte, 2000), 0; err == nil && !bytes.HasSuffix(buf[:n], payload); {
			n, _, err = conn.ReadFrom(buf)
		}
		return err
	}
	for try, replies := 1, 0; replies < 5; try++ {
		if err := once(); err == nil {
			replies++
		} else if replies > 0 || try == e.tries {
			return fmt.Errorf("packet %d to %v got no reply: %w", try, to, err)
		}
	}
	return nil
}

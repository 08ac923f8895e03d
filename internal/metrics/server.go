package metrics

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/serve"
)

const (
	// Together these stay under the 10 s for which Prometheus waits by default.
	requestWait = 2 * time.Second
	gatherWait  = 4 * time.Second
)

// Gather fills a page. Several may run at once.
type Gather func(context.Context, *Page) error

// Server is an open port.
type Server struct {
	listener *net.TCPListener
	allow    []netip.Prefix
}

// Listen opens the port. If allow is not empty, only those networks and this host are answered.
func Listen(address netip.AddrPort, allow []netip.Prefix) (*Server, error) {
	network := "tcp"
	if address.Addr().Is4() {
		network = "tcp4" // or 0.0.0.0 would take IPv6 too
	}
	listener, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(address))
	if err != nil {
		return nil, err
	}
	return &Server{listener, allow}, nil
}

// Close closes the port of a server that will not serve.
func (s *Server) Close() { s.listener.Close() }

// Serve answers GET /metrics until ctx ends, and then closes the port.
func (s *Server) Serve(ctx context.Context, gather Gather) error {
	return serve.Port{Allows: s.allows}.RunOn(ctx, s.listener, func(ctx context.Context, c *serve.Client) { answer(ctx, c, gather) })
}

func (s *Server) allows(from netip.Addr) bool {
	return len(s.allow) == 0 || from.IsLoopback() || slices.ContainsFunc(s.allow, func(p netip.Prefix) bool { return p.Contains(from) })
}

func answer(ctx context.Context, c *serve.Client, gather Gather) {
	request, err := c.ReadLine(requestWait)
	method, rest, _ := strings.Cut(request, " ")
	target, _, _ := strings.Cut(rest, " ")
	switch path, _, _ := strings.Cut(target, "?"); {
	case !c.Allowed:
		refuse(c, "403 Forbidden", "your address is not in metrics.allow")
	case err != nil || method != "GET":
		refuse(c, "400 Bad Request", "the only request is GET /metrics")
	case path != "/metrics":
		refuse(c, "404 Not Found", "the only path is /metrics")
	default:
		scrape(ctx, c, gather)
	}
}

func scrape(ctx context.Context, c *serve.Client, gather Gather) {
	done, ok := c.Turn(ctx)
	if !ok {
		refuse(c, "503 Service Unavailable", "too many scrapes at once")
		return
	}
	defer done()
	ctx, cancel := context.WithTimeout(ctx, gatherWait)
	defer cancel()
	var page Page
	if err := gather(ctx, &page); err != nil {
		refuse(c, "503 Service Unavailable", err.Error())
		return
	}
	reply(c, "200 OK", page.text())
}

func refuse(c *serve.Client, status, reason string) { reply(c, status, []byte(reason+"\n")) }

// reply gives the length, so that an answer that is cut short is not taken for whole.
func reply(c *serve.Client, status string, body []byte) {
	_ = c.Send(func(w *bufio.Writer) { // the client may have gone
		fmt.Fprintf(w, "HTTP/1.1 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"+
			"Content-Length: %d\r\nX-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n%s", status, len(body), body)
	})
}

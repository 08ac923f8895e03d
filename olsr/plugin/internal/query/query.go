// Package query is the request protocol that jsoninfo, txtinfo and netjson
// share: a path such as /links/routes, sent bare or as an HTTP GET.
package query

import (
	"bufio"
	"context"
	"errors"
	"math"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/serve"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
)

// The content types of answers.
const (
	Text = "text/plain; charset=utf-8"
	JSON = "application/vnd.api+json"
)

// Answer is what a request will get.
type Answer struct {
	Status      serve.Status
	ContentType string
	// Write is set if Status is OK. It must write the same for the same view.
	Write func(*bufio.Writer, *report.View)
}

// Dialect is what sets one plugin apart.
type Dialect struct {
	Name        string // in the Server header
	Port        uint16
	HTTPHeaders bool // the default of httpheaders
	ContentType string
	// Resolve answers a path, which is empty or has no slash at its end.
	Resolve func(path string) Answer
	// WriteError tells a client that gets no HTTP header of a status.
	WriteError func(*bufio.Writer, *report.View, serve.Status)
}

type server struct {
	Dialect
	port   serve.Port
	wait   time.Duration
	source *report.Source
}

// New reads the parameters that the three plugins share.
func New(p *param.Set, d Dialect) plugin.Plugin {
	// olsrd waits 20 ms because routing stops meanwhile, and a busy router's nc
	// is often slower than that.
	const defaultWait, leastWait = 1000, 20
	millis := func(key string, fallback, least int) time.Duration {
		return time.Duration(max(least, p.Int(key, fallback, math.MinInt32, math.MaxInt32))) * time.Millisecond
	}
	d.HTTPHeaders = p.Bool("httpheaders", d.HTTPHeaders)
	return &server{
		Dialect: d,
		port:    readPort(p, d.Port),
		wait:    millis("requesttimeout", defaultWait, leastWait),
		source:  report.NewSource(p, millis("cachetimeout", 1000, 0)),
	}
}

func readPort(p *param.Set, port uint16) serve.Port {
	loopback, anywhere := serve.Defaults(p.IPv6)
	accept := p.Addr("accept", loopback).Unmap()
	localToo := p.Bool("allowlocalhost", false)
	return serve.Port{
		Addr:     netip.AddrPortFrom(p.Addr("listen", anywhere), max(1, p.Port("port", port))),
		AlsoIPv4: !p.Bool("ipv6only", false) && (accept.IsUnspecified() || accept.Is4()),
		Allows: func(from netip.Addr) bool {
			return accept.IsUnspecified() || from == accept || localToo && from == loopback
		},
	}
}

func (s *server) Run(ctx context.Context, host plugin.Host) error {
	return s.port.Run(ctx, func(ctx context.Context, c *serve.Client) {
		line, err := c.ReadLine(s.wait)
		req := parseRequest(line, s.HTTPHeaders)
		answer := Answer{ContentType: s.ContentType}
		switch {
		case errors.Is(err, serve.ErrTooLong):
			answer.Status = serve.TooLarge
		case err != nil:
			answer.Status = serve.Timeout
		case !c.Allowed:
			answer.Status = serve.Forbidden
		default:
			answer = s.Resolve(req.path)
		}
		s.reply(ctx, host, c, req, answer)
	})
}

func (s *server) reply(ctx context.Context, host plugin.Host, c *serve.Client, req request, answer Answer) {
	var body func(*bufio.Writer)
	if answer.Status == serve.OK {
		if view, done, ok := s.source.ViewFor(ctx, host, c); ok {
			defer done()
			body = func(w *bufio.Writer) { answer.Write(w, view) }
		} else {
			answer.Status = serve.Unavailable
		}
	}
	if body == nil {
		body = func(w *bufio.Writer) {
			if !req.headers {
				s.WriteError(w, s.source.Blank(host), answer.Status)
			}
		}
	}
	if !req.headers {
		_ = c.Send(body)
		return
	}
	_ = c.SendHTTP(answer.Status, "OLSRD "+s.Name, []string{
		"Content-Type: " + answer.ContentType,
		"Access-Control-Allow-Origin: *",
		"Access-Control-Allow-Methods: GET, POST, OPTIONS",
		"Access-Control-Allow-Headers: Accept, Origin, X-Requested-With",
		"Access-Control-Max-Age: 1728000",
	}, body)
}

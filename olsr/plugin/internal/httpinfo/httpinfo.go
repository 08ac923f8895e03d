// Package httpinfo serves a status page on the port of olsrd's httpinfo plugin.
package httpinfo

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/serve"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
)

const (
	defaultPort = 1978
	requestWait = 5 * time.Second
	serverName  = "OLSRD HTTPINFO"
)

type server struct {
	port   serve.Port
	source *report.Source
}

// New reads the plugin's parameters.
func New(p *param.Set) plugin.Plugin {
	var allowed []netip.Prefix
	for _, key := range []string{"host", "net"} {
		p.Each(key, func(value string) error {
			prefix, err := parseNet(value)
			allowed = append(allowed, prefix)
			return err
		})
	}
	if len(allowed) == 0 {
		p.Warnf("", "nobody may see the page. Add a Host or Net parameter, such as Host 127.0.0.1")
	}
	if p.Bool("resolve", false) {
		p.Warnf("resolve", "resolve is ignored: the page shows addresses, not names")
	}
	_, anywhere := serve.Defaults(p.IPv6)
	return &server{
		port: serve.Port{
			Addr:     netip.AddrPortFrom(p.Addr("listen", anywhere), cmp.Or(p.Port("port", 0), defaultPort)),
			AlsoIPv4: true, // olsrd serves even an IPv6 mesh over IPv4
			Allows: func(from netip.Addr) bool {
				return slices.ContainsFunc(allowed, func(net netip.Prefix) bool {
					return net.Contains(from) || net.Contains(netip.AddrFrom16(from.As16()))
				})
			},
		},
		source: report.NewSource(p, time.Second),
	}
}

// parseNet reads an address with an optional length or netmask, after a slash or a space.
func parseNet(text string) (netip.Prefix, error) {
	bad := errors.New(`want an address or a network, such as "10.0.0.0/8" or "10.0.0.0 255.0.0.0"`)
	words := strings.Fields(strings.Replace(text, "/", " ", 1))
	if len(words) == 0 || len(words) > 2 {
		return netip.Prefix{}, bad
	}
	addr, _ := netip.ParseAddr(words[0])
	bits := addr.BitLen()
	if len(words) == 2 {
		bits = parseLength(words[1], bits)
	}
	if prefix := netip.PrefixFrom(addr, bits); prefix.IsValid() {
		return prefix.Masked(), nil
	}
	return netip.Prefix{}, bad
}

// parseLength returns -1 for what is neither a number nor a mask of width bits.
func parseLength(text string, width int) int {
	if n, err := strconv.Atoi(text); err == nil {
		return n
	}
	mask, _ := netip.ParseAddr(text)
	if ones, size := net.IPMask(mask.AsSlice()).Size(); size == width {
		return ones
	}
	return -1
}

func (s *server) Run(ctx context.Context, host plugin.Host) error {
	return s.port.Run(ctx, func(ctx context.Context, c *serve.Client) {
		if !c.Allowed {
			return
		}
		line, err := c.ReadLine(requestWait)
		if line == "" {
			return
		}
		status := serve.BadRequest
		if path, ok := serve.ParseGET(line); ok && err == nil {
			status = s.answer(ctx, host, c, path)
		}
		if status != serve.OK {
			sendText(c, status, func(w *bufio.Writer) { fmt.Fprintln(w, status) })
		}
	})
}

// answer sends a page, or returns the status that says why not.
func (s *server) answer(ctx context.Context, host plugin.Host, c *serve.Client, path string) serve.Status {
	const configFile = "/cfgfile"
	path, _, _ = strings.Cut(path, "?")
	i := slices.IndexFunc(pages, func(p page) bool { return p.path == path })
	if i < 0 && path != configFile {
		return serve.NotFound
	}
	view, done, ok := s.source.ViewFor(ctx, host, c)
	if !ok {
		return serve.Unavailable
	}
	defer done()
	if path == configFile {
		sendText(c, serve.OK, view.WriteConfigFile)
		return serve.OK
	}
	_ = c.SendHTTP(serve.OK, serverName, []string{
		"Content-Type: text/html; charset=utf-8",
		"Content-Security-Policy: default-src 'none'; style-src 'unsafe-inline'",
	}, func(w *bufio.Writer) { printer{view, w}.page(pages[i]) })
	return serve.OK
}

func sendText(c *serve.Client, status serve.Status, body func(*bufio.Writer)) {
	_ = c.SendHTTP(status, serverName, []string{"Content-Type: text/plain; charset=utf-8", "X-Content-Type-Options: nosniff"}, body)
}

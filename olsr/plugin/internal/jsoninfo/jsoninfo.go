// Package jsoninfo is olsrd's jsoninfo plugin: the router's tables and settings
// as JSON, with olsrd's keys in olsrd's order. A key that shows an internal of
// olsrd's, such as a socket number, is kept with a constant value.
package jsoninfo

import (
	"bufio"
	"cmp"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/serve"
	"github.com/olsdn/olsdn/internal/textfile"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
	"github.com/olsdn/olsdn/olsr/plugin/internal/query"
	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
)

var commands = []query.Command{
	{Name: "config", Tables: query.Config},
	{Name: "plugins", Tables: query.Plugins},
	{Name: "pudposition", Tables: query.Position},
	{Name: "counters", Tables: query.Counters},
}

var tables = map[query.Tables]func(printer){
	query.Neighbors:    printer.neighbors,
	query.Links:        printer.links,
	query.Routes:       printer.routes,
	query.HNA:          printer.networks,
	query.MID:          printer.aliases,
	query.Topology:     printer.topology,
	query.Gateways:     printer.gateways,
	query.Interfaces:   printer.interfaces,
	query.TwoHop:       printer.twoHop,
	query.SmartGateway: printer.tunnels,
	query.Position:     printer.position,
	query.Version:      printer.version,
	query.Config:       printer.config,
	query.Plugins:      printer.plugins,
	query.Counters:     printer.counters,
}

type server struct {
	plugin.Plugin
	pretty bool
	uuid   string
}

// New reads the plugin's parameters.
func New(p *param.Set) plugin.Plugin {
	s := &server{pretty: p.Bool("pretty", false), uuid: readUUID(p)}
	p.DependsOn(s.uuid)
	s.Plugin = query.New(p, query.Dialect{
		Name: "JSONINFO", Port: 9090, HTTPHeaders: true, ContentType: query.JSON,
		Resolve: s.resolve,
		WriteError: func(w *bufio.Writer, v *report.View, status serve.Status) {
			s.document(w, v, func(p printer) { p.String("error", string(status)) })
		},
	})
	return s
}

// readUUID returns the first line of the uuidfile, up to olsrd's length.
func readUUID(p *param.Set) string {
	const maxFile, maxUUID = 64 << 10, 255
	named := p.String("uuidfile", "")
	text, err := textfile.Read(cmp.Or(named, "uuid.txt"), maxFile)
	if err != nil && named != "" {
		p.Warnf("uuidfile", "answers will have no uuid: %v", err)
	}
	line, _, _ := strings.Cut(strings.TrimSpace(text), "\n")
	return strings.TrimSpace(line[:min(len(line), maxUUID)])
}

func (s *server) resolve(path string) query.Answer {
	asked := query.ParseTables(path, commands)
	if asked == 0 {
		return query.Answer{Status: serve.NotFound, ContentType: query.JSON}
	}
	return query.Answer{
		Status:      serve.OK,
		ContentType: report.Either(asked&query.ConfigFile != 0, query.Text, query.JSON),
		Write: func(w *bufio.Writer, v *report.View) {
			if asked == query.ConfigFile {
				v.WriteConfigFile(w)
				return
			}
			s.document(w, v, func(p printer) {
				for _, write := range query.Choose(asked, tables) {
					write(p)
				}
			})
		},
	}
}

func (s *server) document(w *bufio.Writer, v *report.View, body func(printer)) {
	report.WriteJSON(w, s.pretty, func(j *report.JSON) {
		j.Int("pid", int64(os.Getpid()))
		j.Int("systemTime", v.Now.Unix())
		j.Int("timeSinceStartup", sinceStart(v.Now))
		j.String("configurationChecksum", v.Checksum)
		if s.uuid != "" {
			j.String("uuid", s.uuid)
		}
		body(printer{j, v})
	})
}

// sinceStart is olsrd's clock: milliseconds since the process began.
func sinceStart(t time.Time) int64 { return max(0, t.Sub(report.Started).Milliseconds()) }

type printer struct {
	*report.JSON
	*report.View
}

// address writes addr as olsrd does, which keeps both families in one union and
// reads it as the router's own: ff02::6d shows as 255.2.0.0 under IPv4.
func (p printer) address(key string, addr netip.Addr) {
	var union [16]byte
	copy(union[:], addr.AsSlice())
	if p.Settings.IPv6 {
		p.String(key, netip.AddrFrom16(union).String())
	} else {
		p.String(key, netip.AddrFrom4([4]byte(union[:4])).String())
	}
}

func (p printer) prefix(addrKey, lengthKey string, prefix netip.Prefix) {
	p.address(addrKey, prefix.Addr())
	p.Int(lengthKey, int64(max(prefix.Bits(), 0)))
}

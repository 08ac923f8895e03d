// Package txtinfo is olsrd's txtinfo plugin: the router's tables as text, with
// tabs between the columns and an empty line after each table.
package txtinfo

import (
	"bufio"
	"fmt"

	"github.com/olsdn/olsdn/internal/serve"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
	"github.com/olsdn/olsdn/olsr/plugin/internal/query"
	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
)

var commands = []query.Command{{Name: "config", Tables: query.ConfigFile}}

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
	query.Version:      printer.version,
}

// New reads the plugin's parameters.
func New(p *param.Set) plugin.Plugin {
	vtime := p.Bool("vtime", false)
	return query.New(p, query.Dialect{
		Name: "TXTINFO", Port: 2006, ContentType: query.Text,
		Resolve: func(path string) query.Answer { return resolve(path, vtime) },
		WriteError: func(w *bufio.Writer, _ *report.View, status serve.Status) {
			fmt.Fprintf(w, "error: %s\n", status)
		},
	})
}

func resolve(path string, vtime bool) query.Answer {
	asked := query.ParseTables(path, commands)
	if asked == 0 {
		return query.Answer{Status: serve.NotFound, ContentType: query.Text}
	}
	return query.Answer{Status: serve.OK, ContentType: query.Text, Write: func(w *bufio.Writer, v *report.View) {
		if asked == query.ConfigFile {
			v.WriteConfigFile(w)
		}
		for _, write := range query.Choose(asked, tables) {
			write(printer{v, w, vtime})
			fmt.Fprintln(w)
		}
	}}
}

// Package netjson is olsrd's netjson plugin: routes and topology as NetJSON.
package netjson

import (
	"bufio"

	"github.com/olsdn/olsdn/internal/serve"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
	"github.com/olsdn/olsdn/olsr/plugin/internal/query"
	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
)

var documents = map[string]func(*report.JSON, *report.View){
	"/NetworkRoutes":     routes,
	"/NetworkGraph":      graph,
	"/NetworkCollection": collection,
}

// New reads the plugin's parameters.
func New(p *param.Set) plugin.Plugin {
	pretty := p.Bool("pretty", false)
	return query.New(p, query.Dialect{
		Name: "NETJSON", Port: 2005, HTTPHeaders: true, ContentType: query.JSON,
		Resolve: func(path string) query.Answer { return resolve(path, pretty) },
		WriteError: func(w *bufio.Writer, _ *report.View, status serve.Status) {
			report.WriteJSON(w, pretty, func(j *report.JSON) {
				if status != serve.NoContent {
					j.String("error", string(status))
				}
			})
		},
	})
}

func resolve(path string, pretty bool) query.Answer {
	answer := query.Answer{Status: serve.NotFound, ContentType: query.JSON}
	if document, ok := documents[path]; ok {
		answer.Status = serve.OK
		answer.Write = func(w *bufio.Writer, v *report.View) {
			report.WriteJSON(w, pretty, func(j *report.JSON) { document(j, v) })
		}
	} else if path == "" {
		answer.Status = serve.NoContent
	}
	return answer
}

func collection(j *report.JSON, v *report.View) {
	j.String("type", "NetworkCollection")
	j.Array("collection", func() {
		j.Object("", func() { routes(j, v) })
		j.Object("", func() { graph(j, v) })
	})
}

func head(j *report.JSON, v *report.View, kind string) {
	j.String("type", kind)
	j.String("protocol", "olsrv1")
	j.String("version", report.Build().Release)
	j.String("metric", v.Settings.LinkQuality.Algorithm)
	j.String("revision", report.Build().Full)
	j.String("router_id", v.Addr(v.MainAddr))
}

func cost(j *report.JSON, c report.Cost) {
	j.Float("cost", c.Number())
	j.String("cost_text", c.String())
}

func routes(j *report.JSON, v *report.View) {
	head(j, v, "NetworkRoutes")
	report.Objects(j, "routes", v.Routes, func(r olsr.Route) {
		j.String("destination", r.Dst.String())
		j.String("next", r.NextHop.String())
		j.String("device", r.Interface)
		cost(j, report.RouteCost(r.Cost))
	})
}

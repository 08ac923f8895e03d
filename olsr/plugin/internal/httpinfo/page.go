package httpinfo

import (
	"bufio"
	"fmt"
	"html"
	"slices"

	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
)

type page struct {
	path     string
	tab      string // empty: an address of olsrd's, kept for bookmarks
	sections []func(printer)
}

var (
	overview = []func(printer){printer.summary, printer.links, printer.interfaces}
	mesh     = []func(printer){printer.links, printer.neighbors, printer.topology, printer.aliases}
	routing  = []func(printer){printer.routes, printer.networks}
)

var pages = []page{
	{"/", "Overview", overview},
	{"/routes", "Routes", routing},
	{"/nodes", "Topology", mesh},
	{"/sgw", "Gateways", []func(printer){printer.gateways}},
	{"/config", "", overview},
	{"/about", "", overview},
	{"/all", "", slices.Concat([]func(printer){printer.summary, printer.interfaces, printer.gateways}, routing, mesh)},
}

const style = `:root{color-scheme:light dark}
body{font:16px/1.4 system-ui,sans-serif;max-width:60rem;margin:auto;padding:.75rem}
h1{font-size:1.4rem;margin:.3rem 0;overflow-wrap:anywhere}h2{font-size:1.1rem;margin:1.5rem 0 .3rem}
nav{display:flex;flex-wrap:wrap;border-bottom:1px solid #888}nav a{padding:.7rem 0;margin-right:.8rem}
a[aria-current]{font-weight:bold;color:inherit;text-decoration:none}
div{overflow-x:auto}table{border-collapse:collapse;font-size:.9rem;font-variant-numeric:tabular-nums}
th,td{text-align:left;padding:.3rem .5rem;white-space:nowrap}tbody tr:nth-child(odd){background:#8882}`

type printer struct {
	*report.View
	w *bufio.Writer
}

func escape(value any) string { return html.EscapeString(fmt.Sprint(value)) }

func (p printer) page(current page) {
	fmt.Fprintf(p.w, `<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">
<title>%[1]s - olsdn</title><style>%[2]s</style></head>
<body><h1>OLSR router %[1]s</h1>
<nav>`, escape(p.Addr(p.MainAddr)), style)
	for _, other := range pages {
		if other.tab != "" {
			fmt.Fprintf(p.w, `<a href="%s"%s>%s</a> `, other.path,
				report.Either(other.path == current.path, ` aria-current="page"`, ""), other.tab)
		}
	}
	fmt.Fprint(p.w, "<a href=\"/cfgfile\">Settings</a></nav>\n<main>\n")
	for _, section := range current.sections {
		section(p)
	}
	fmt.Fprint(p.w, "</main></body></html>\n")
}

// table is the only way by which the router's data reaches a page, so that all
// of it is escaped. It shows ifEmpty in place of a table without rows.
func (p printer) table(title, ifEmpty string, columns []string, rows func(add func(cells ...any))) {
	fmt.Fprintf(p.w, "<h2>%s</h2>\n", title)
	open := false
	rows(func(cells ...any) {
		if !open {
			open = true
			fmt.Fprintf(p.w, `<div role="region" aria-label="%s" tabindex="0"><table><thead><tr>`, title)
			for _, column := range columns {
				fmt.Fprintf(p.w, `<th scope="col">%s</th>`, column)
			}
			fmt.Fprint(p.w, "</tr></thead><tbody>\n")
		}
		fmt.Fprint(p.w, "<tr>")
		for _, cell := range cells {
			fmt.Fprintf(p.w, "<td>%s</td>", escape(cell))
		}
		fmt.Fprint(p.w, "</tr>\n")
	})
	fmt.Fprintln(p.w, report.Either(open, "</tbody></table></div>", "<p>"+ifEmpty+"</p>"))
}

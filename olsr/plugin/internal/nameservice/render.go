package nameservice

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/olsr"
)

// The files are olsrd's to the byte, its name included: scripts match on them.
const (
	hostsHeader = "### this /etc/hosts file is overwritten regularly by olsrd\n### do not edit\n\n" +
		"127.0.0.1\tlocalhost\n::1\t\tlocalhost\n\n"
	listHeader = "### this file is overwritten regularly by olsrd\n### do not edit\n\n"
	// addedEnd follows the text of add-hosts.
	addedEnd = "\n### olsr names ###\n\n"
	// footerStart is followed by the time of writing.
	footerStart = "\n### written by olsrd at "
)

// maxNameservers is as many as a resolver reads.
const maxNameservers = 3

// view is all that the files are made of.
type view struct {
	*settings
	tables *olsr.Snapshot
	own    []record
	self   record // this router's position, known or not
	heard  *table
}

func (v view) mine(k kind) []record {
	return slices.DeleteFunc(slices.Clone(v.own), func(r record) bool { return r.kind != k })
}

// hosts takes the text of the add-hosts file.
func (v view) hosts(added string) []byte {
	b := []byte(hostsHeader)
	if v.addHosts != "" {
		b = fmt.Appendf(b, "### contents from '%s' ###\n\n%s%s", v.addHosts, added, addedEnd)
	}
	for _, r := range v.mine(kindHost) {
		b = fmt.Appendf(b, "%s\t%s%s\t# myself\n", r.addr, r.text, v.suffix)
	}
	aliases := map[netip.Addr][]netip.Addr{}
	for _, alias := range v.tables.Aliases {
		aliases[alias.Main] = append(aliases[alias.Main], alias.Addr)
	}
	for origin, r := range v.heard.all(kindHost) {
		b = fmt.Appendf(b, "%s\t%s%s\t# %s\n", r.addr, r.text, v.suffix, origin)
		// Names times aliases could make the file huge, and others choose both.
		for i, alias := range aliases[r.addr] {
			if len(b) < maxFile/2 {
				b = fmt.Appendf(b, "%s\tmid%d.%s%s\t# %s (mid #%d)\n", alias, i+1, r.text, v.suffix, origin, i+1)
			}
		}
	}
	return b
}

// list makes the services file or the MACs file.
func (v view) list(k kind, noun string) []byte {
	b := []byte(listHeader)
	for _, r := range v.mine(k) {
		b = fmt.Appendf(b, "%s\t# my own %s\n", r.text, noun)
	}
	for origin, r := range v.heard.all(k) {
		b = fmt.Appendf(b, "%s\t\t#%s\n", defuse(r.text), origin)
	}
	return b
}

// resolv lists the nearest name servers. It returns nil if the file should
// stay as it is: this router serves DNS itself, or none is in reach.
func (v view) resolv() []byte {
	if len(v.mine(kindForwarder)) > 0 {
		return nil
	}
	routes := v.forwarderRoutes()
	if len(routes) == 0 {
		return nil
	}
	slices.SortFunc(routes, func(a, b olsr.Route) int {
		return cmp.Or(cmp.Compare(a.Cost, b.Cost), cmp.Compare(a.Hops, b.Hops), a.Dst.Addr().Compare(b.Dst.Addr()))
	})
	b := []byte(listHeader)
	for _, route := range routes[:min(len(routes), maxNameservers)] {
		b = fmt.Appendf(b, "nameserver %s\n", route.Dst.Addr())
	}
	return b
}

// forwarderRoutes returns the host routes that lead to name servers.
func (v view) forwarderRoutes() []olsr.Route {
	forwarders := map[netip.Addr]bool{}
	for _, r := range v.heard.all(kindForwarder) {
		forwarders[r.addr] = true
	}
	var routes []olsr.Route
	for _, route := range v.tables.Routes {
		if route.Dst.IsSingleIP() && forwarders[route.Dst.Addr()] {
			routes = append(routes, route)
		}
	}
	return routes
}

// withoutFooter returns what a file says apart from when it was written.
func withoutFooter(content []byte) []byte {
	if i := bytes.LastIndex(content, []byte(footerStart)); i >= 0 {
		return content[:i]
	}
	return content
}

package nameservice

import (
	"fmt"
	"net/netip"

	"github.com/olsdn/olsdn/olsr"
)

// latlon makes the JavaScript calls from which map pages draw the mesh. All
// text in it has passed wellFormed, so none can close a quote or a call.
// As in olsrd, it is empty on a router without a name.
func (v view) latlon() []byte {
	b := []byte{}
	names, main := v.mine(kindHost), v.tables.MainAddr
	if len(names) == 0 {
		return b
	}
	for _, iface := range v.tables.Interfaces {
		if iface.Addr != main {
			b = fmt.Appendf(b, "Mid('%s','%s');\n", main, iface.Addr)
		}
	}
	for _, alias := range v.tables.Aliases {
		b = fmt.Appendf(b, "Mid('%s','%s');\n", alias.Main, alias.Addr)
	}
	b = fmt.Appendf(b, "Self('%s',%s,'%s','%s');\n", main, v.self.text, v.self.addr, names[0].text)

	nameOf := map[netip.Addr]string{}
	for _, r := range v.heard.all(kindHost) {
		if nameOf[r.addr] == "" {
			nameOf[r.addr] = r.text
		}
	}
	positions := map[netip.Addr]string{main: v.self.text}
	for origin, r := range v.heard.all(kindPosition) {
		positions[origin] = r.text
		b = fmt.Appendf(b, "Node('%s',%s,'%s','%s');\n", origin, r.text, r.addr, nameOf[origin])
	}
	for _, node := range v.tables.Topology {
		for _, edge := range node.Edges {
			b = appendLink(b, node.Addr, edge, positions)
		}
	}
	return b
}

func appendLink(b []byte, from netip.Addr, edge olsr.Edge, positions map[netip.Addr]string) []byte {
	cost := "INFINITE" // map pages define it
	if edge.Cost < olsr.CostBroken {
		cost = fmt.Sprintf("%.3f", edge.Cost.ETX())
	}
	link := fmt.Sprintf("'%s','%s',%.3f,%.3f,%s", edge.To, from, float64(edge.LQ)/255, float64(edge.NLQ)/255, cost)
	if here, there := positions[from], positions[edge.To]; here != "" && there != "" {
		return fmt.Appendf(b, "PLink(%s,%s,%s);\n", link, here, there)
	}
	return fmt.Appendf(b, "Link(%s);\n", link)
}

package txtinfo

import (
	"bufio"
	"fmt"
	"time"

	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
)

// printer writes tables. Scripts pick columns by position and match the
// headings, so olsrd's stray tabs and misspellings are kept.
type printer struct {
	*report.View
	w     *bufio.Writer
	vtime bool
}

func (p printer) printf(format string, args ...any) { fmt.Fprintf(p.w, format, args...) }

// ifVTime returns what only the vtime parameter adds.
func (p printer) ifVTime(text string) string { return report.Either(p.vtime, text, "") }

func (p printer) left(until time.Time) string {
	ms := p.Left(until)
	return fmt.Sprintf("%d.%03d", ms/1000, ms%1000)
}

func (p printer) neighbor(n olsr.Neighbor) {
	yesNo := func(b bool) string { return report.Either(b, "YES", "NO") }
	p.printf("%s\t%s\t%s\t%s\t%d", n.Addr, yesNo(n.Symmetric), yesNo(n.MPR), yesNo(n.MPRSelector), n.Willingness)
}

func (p printer) neighbors() {
	p.printf("Table: Neighbors\nIP address\tSYM\tMPR\tMPRS\tWill.\t2-hop count\n")
	for _, n := range p.Neighbors {
		p.neighbor(n)
		p.printf("\t%d\n", len(n.TwoHop))
	}
}

func (p printer) twoHop() {
	p.printf("Table: Neighbors\nIP address\tSYM\tMPR\tMPRS\tWill.\t(2-hop address)+\n")
	for _, n := range p.Neighbors {
		p.neighbor(n)
		for _, addr := range n.TwoHop {
			p.printf("\t%s", addr)
		}
		p.printf("\n")
	}
}

func (p printer) links() {
	p.printf("Table: Links\nLocal IP\tRemote IP\t%s\tLQ\tNLQ\tCost\n", report.Either(p.vtime, "VTime", "Hyst."))
	for _, l := range p.Links {
		p.printf("%s\t%s\t%s\t%.3f\t%.3f\t%s\n", l.Local, l.Remote, report.Either(p.vtime, p.left(l.Expires), "0.000"),
			p.Quality(l.LQ), p.Quality(l.NLQ), report.LinkCost(l.Cost))
	}
}

func (p printer) routes() {
	p.printf("Table: Routes\nDestination\tGateway IP\tMetric\tETX\tInterface\n")
	for _, r := range p.Routes {
		p.printf("%s\t%s\t%d\t%s\t%s\t\n", r.Dst, r.NextHop, r.Hops, report.RouteCost(r.Cost), r.Interface)
	}
}

func (p printer) networks() {
	p.printf("Table: HNA\nDestination\tGateway%s\n", p.ifVTime("\tVTime"))
	for n := range p.AllNetworks() {
		p.printf("%s\t%s%s\n", n.Prefix, p.Addr(n.Originator), p.ifVTime("\t"+p.left(n.Expires)))
	}
}

func (p printer) aliases() {
	p.printf("Table: MID\nIP address\t(Alias%s)+\n", p.ifVTime(":VTime"))
	for _, group := range p.AliasGroups() {
		p.printf("%s\t", group[0].Main)
		for _, alias := range group {
			p.printf("\t%s%s", alias.Addr, p.ifVTime(":"+p.left(alias.Expires)))
		}
		p.printf("\n")
	}
}

func (p printer) topology() {
	p.printf("Table: Topology\nDest. IP\tLast hop IP\tLQ\tNLQ\tCost%s\n", p.ifVTime("\tVTime"))
	for node, edge := range p.TwoWayEdges() {
		p.printf("%s\t%s\t%.3f\t%.3f\t%s%s\n", edge.To, node.Addr, p.Quality(edge.LQ), p.Quality(edge.NLQ),
			report.LinkCost(edge.Cost), p.ifVTime("\t"+p.left(node.Expires)))
	}
}

func (p printer) gateways() {
	const row = "%-6s %-45s %-15s %-6v %-9v %-9v %-7s %-4s %s\n"
	p.printf("Table: Gateways\n"+row, "Status", "Gateway IP", "ETX", "Hopcnt", "Uplink", "Downlnk", "IPv4", "IPv6", "Prefix")
	for _, gw := range p.RatedGateways() {
		status := report.Either(gw.Selected, "s", report.Either(gw.Selectable, "u", "-"))
		p.printf(row, report.Either(p.Settings.IPv6, "-"+status, status+"-"), gw.Originator,
			report.PathCost(gw.Path), gw.Path.PathHops, gw.Uplink, gw.Downlink,
			report.Either(gw.IPv4, report.Either(gw.NAT, "ipv4(n)", "ipv4"), "-"),
			report.Either(gw.IPv6, "ipv6", "-"),
			report.Either(gw.Prefix.Bits() > 0, gw.Prefix.String(), "-"))
	}
}

// tunnels has no rows: olsrd fills it only in its multi-gateway mode.
func (p printer) tunnels() {
	p.printf("Table: Smart Gateway IPv4\n %-15s %-31s %-9s %-9s %-10s %-4s %-8s %-4s %-15s %-15s %s\n",
		"Originator", "Prefix", "Uplink", "Downlink", "PathCost", "IPv4", "IPv4-NAT", "IPv6", "Tunnel-Name", "Destination", "Cost")
}

func (p printer) interfaces() {
	p.printf("Table: Interfaces\nName\tState\tMTU\tWLAN\tSrc-Adress\tMask\tDst-Adress\n")
	for _, i := range p.AllInterfaces() {
		if !i.Up {
			p.printf("%s\tDOWN\n", i.Name)
			continue
		}
		p.printf("%s\tUP\t%d\t%s\t%s\t%s\t%s\n", i.Name, i.Payload(), report.Either(i.Device.Wireless, "Yes", "No"),
			i.Live.Addr, report.Either(p.Settings.IPv6, "", report.Netmask(i.Device.Addr)), p.Addr(i.Device.Dst))
	}
}

func (p printer) version() { p.printf("Version: %s\n", report.Build().Full) }

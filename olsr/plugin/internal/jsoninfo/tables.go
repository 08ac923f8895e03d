package jsoninfo

import (
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
	"github.com/olsdn/olsdn/olsr/wire"
)

// multiplierOne is a link quality multiplier of 1 on olsrd's scale.
const multiplierOne = 1 << 16

func (p printer) neighbors() { p.neighborList("neighbors", false) }
func (p printer) twoHop()    { p.neighborList("2hop", true) }

func (p printer) neighborList(key string, withTwoHop bool) {
	report.Objects(p.JSON, key, p.Neighbors, func(n olsr.Neighbor) {
		p.address("ipAddress", n.Addr)
		p.Bool("symmetric", n.Symmetric)
		p.Int("willingness", int64(n.Willingness))
		p.Bool("isMultiPointRelay", n.MPR)
		p.Bool("wasMultiPointRelay", n.MPR)
		p.Bool("multiPointRelaySelector", n.MPRSelector)
		p.Bool("skip", n.MPR && p.Settings.LinkQuality.Level > 0)
		p.Int("neighbor2nocov", 0)
		p.Int("linkcount", int64(n.Links))
		if withTwoHop {
			p.Array("twoHopNeighbors", func() {
				for _, addr := range n.TwoHop {
					p.address("", addr)
				}
			})
		}
		p.Int("twoHopNeighborCount", int64(len(n.TwoHop)))
	})
}

func linkStatus(t wire.LinkType) string {
	switch t {
	case wire.LinkAsymmetric:
		return "ASYMMETRIC"
	case wire.LinkSymmetric:
		return "SYMMETRIC"
	case wire.LinkLost:
		return "LOST"
	}
	return "UNSPECIFIED"
}

func (p printer) links() {
	report.Objects(p.JSON, "links", p.Links, func(l olsr.Link) {
		p.address("localIP", l.Local)
		p.address("remoteIP", l.Remote)
		p.String("olsrInterface", l.Interface)
		p.String("ifName", l.Interface)
		p.Int("validityTime", p.Left(l.Expires))
		p.Int("symmetryTime", p.Left(l.SymUntil))
		p.Int("asymmetryTime", sinceStart(l.AsymUntil))
		p.Int("vtime", l.Validity.Milliseconds())
		p.String("currentLinkStatus", linkStatus(l.Status))
		p.String("previousLinkStatus", linkStatus(l.Reported))
		p.hysteresis(l)
		p.Int("lossHelloInterval", l.HelloInterval.Milliseconds())
		p.Int("lossTime", p.Left(l.NextLoss))
		p.Int("lossMultiplier", int64(l.Multiplier*multiplierOne))
		p.Float("linkCost", report.LinkCost(l.Cost).Number())
		p.quality(l.LQ, l.NLQ)
	})
}

// hysteresis writes the state that olsrd keeps only while hysteresis is on.
func (p printer) hysteresis(l olsr.Link) {
	on := p.Settings.Hysteresis.Enabled
	if !on {
		l = olsr.Link{}
	}
	p.Float("hysteresis", l.Hysteresis)
	p.Bool("pending", l.Pending)
	p.Int("lostLinkTime", sinceStart(l.LostUntil))
	p.Int("helloTime", p.Left(l.NextLoss))
	p.Int("lastHelloTime", l.HelloInterval.Milliseconds())
	p.Bool("seqnoValid", on)
	p.Int("seqno", int64(l.PacketSeq))
}

func (p printer) quality(lq, nlq uint8) {
	p.Float("linkQuality", p.Quality(lq))
	p.Float("neighborLinkQuality", p.Quality(nlq))
}

func (p printer) routes() {
	report.Objects(p.JSON, "routes", p.Routes, func(r olsr.Route) {
		p.prefix("destination", "genmask", r.Dst)
		p.address("gateway", r.NextHop)
		p.Int("metric", int64(r.Hops))
		p.Float("etx", report.RouteCost(r.Cost).Number())
		p.Float("rtpMetricCost", report.RouteCost(r.Cost).Number())
		p.String("networkInterface", r.Interface)
	})
}

func (p printer) networks() {
	p.Array("hna", func() {
		for n := range p.AllNetworks() {
			p.Object("", func() { p.network(n) })
		}
	})
}

func (p printer) network(n olsr.Network) {
	p.address("gateway", n.Originator)
	p.prefix("destination", "genmask", n.Prefix)
	p.Int("validityTime", p.Left(n.Expires))
}

func (p printer) aliases() {
	report.Objects(p.JSON, "mid", p.AliasGroups(), func(group []olsr.Alias) {
		last := slices.MaxFunc(group, func(a, b olsr.Alias) int { return a.Expires.Compare(b.Expires) })
		p.Object("main", func() { p.validAddress(last.Main, last.Expires) })
		report.Objects(p.JSON, "aliases", group, func(a olsr.Alias) { p.validAddress(a.Addr, a.Expires) })
	})
}

func (p printer) validAddress(addr netip.Addr, until time.Time) {
	p.address("ipAddress", addr)
	p.Int("validityTime", p.Left(until))
}

func (p printer) topology() {
	p.Array("topology", func() {
		for node, edge := range p.TwoWayEdges() {
			p.Object("", func() { p.edge(node, edge) })
		}
	})
}

func (p printer) edge(node olsr.Node, edge olsr.Edge) {
	p.address("lastHopIP", node.Addr)
	p.Float("pathCost", report.PathCost(node).Number())
	p.Int("validityTime", p.Left(node.Expires))
	p.Int("refCount", 0)
	p.Int("msgSeq", int64(node.Seq))
	p.Int("msgHops", int64(node.MessageHops))
	p.Int("hops", int64(node.PathHops))
	p.Int("ansn", int64(node.ANSN))
	p.Int("tcIgnored", 0)
	p.Int("errSeq", 0)
	p.Bool("errSeqValid", false)
	p.address("destinationIP", edge.To)
	p.Float("tcEdgeCost", report.RouteCost(edge.Cost).Number())
	p.Int("ansnEdge", int64(edge.ANSN))
	p.quality(edge.LQ, edge.NLQ)
}

func (p printer) gateways() {
	p.Object("gateways", func() {
		p.gatewayList("ipv4", false)
		p.gatewayList("ipv6", true)
	})
}

func (p printer) gatewayList(key string, ipv6 bool) {
	list := slices.DeleteFunc(p.RatedGateways(), func(gw report.Gateway) bool {
		return ipv6 && !gw.IPv6 || !ipv6 && !gw.IPv4
	})
	ours := ipv6 == p.Settings.IPv6
	report.Objects(p.JSON, key, list, func(gw report.Gateway) {
		p.Bool("selected", ours && gw.Selected)
		p.Bool("selectable", ours && gw.Selectable)
		p.address("originator", gw.Originator)
		p.prefix("prefix", "prefixLen", gw.Prefix)
		p.Int("uplink", int64(gw.Uplink))
		p.Int("downlink", int64(gw.Downlink))
		p.Float("cost", gw.Cost)
		p.Bool("IPv4", gw.IPv4)
		p.Bool("IPv4-NAT", gw.NAT)
		p.Bool("IPv6", gw.IPv6)
		p.Int("expireTime", p.Left(gw.Expires))
		p.Int("cleanupTime", 0)
		p.Float("pathcost", report.PathCost(gw.Path).Number())
		p.Int("hops", int64(gw.Path.PathHops))
	})
}

// tunnels has empty lists: olsrd fills them only in its multi-gateway mode.
func (p printer) tunnels() {
	p.Object("sgw", func() {
		for _, key := range []string{"egress", "ipv4", "ipv6"} {
			p.Array(key, func() {})
		}
	})
}

// position is empty, as in an olsrd without the pud plugin.
func (p printer) position() { p.Object("pudPosition", func() {}) }

func (p printer) version() {
	build := report.Build()
	p.Object("version", func() {
		p.String("version", build.Full)
		p.String("gitDescriptor", "v"+build.Release)
		p.String("gitSha", build.Commit)
		p.String("releaseVersion", build.Release)
		p.String("sourceHash", build.Commit)
	})
}

func (p printer) counters() {
	c := p.Counters
	p.Object("counters", func() {
		p.Int("packetsIn", int64(c.PacketsIn))
		p.Int("packetsOut", int64(c.PacketsOut))
		p.Int("bytesIn", int64(c.BytesIn))
		p.Int("bytesOut", int64(c.BytesOut))
		p.Int("malformed", int64(c.Malformed))
		p.Int("relayed", int64(c.Relayed))
		p.Int("overLimit", int64(c.OverLimit))
		p.Int("tcsSent", int64(c.TCsSent))
		p.Int("probesSent", int64(c.ProbesSent))
		p.Int("linksDeclaredDead", int64(c.LinksDeclaredDead))
		p.Int("routeChanges", int64(c.RouteChanges))
		p.Object("limits", func() {
			for _, l := range p.Limits {
				p.Int(l.Name, int64(l.Hits))
			}
		})
	})
}

package o2o

import (
	"net/netip"

	"github.com/olsdn/olsdn/internal/rule"
)

var (
	pass = rule.OutputReg(RegPass)

	// unroutable addresses never follow a default route, whatever frame they
	// come in: some radios turn multicast frames into unicast ones.
	unroutable = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),
		netip.MustParsePrefix("127.0.0.0/8"),
		netip.MustParsePrefix("224.0.0.0/4"),
		netip.MustParsePrefix("255.255.255.255/32"),
		netip.MustParsePrefix("::/127"),
		netip.MustParsePrefix("ff00::/8"),
		linkLocal,
	}
	linkLocal = netip.MustParsePrefix("fe80::/10")
)

// frameRules returns the rules that depend only on the interfaces.
func (t *Table) frameRules() []rule.Rule {
	rules := []rule.Rule{
		Rest.Rule(LocalTable, PriorityMiss, rule.Match{}, RouteTable),
		// A steered flow lives through a moment without a route.
		Rest.Rule(RouteTable, PriorityMiss, rule.Match{}, FlowTable),
		Rest.Rule(FlowTable, PriorityMiss, rule.Match{}, PathTable),
		Rest.Rule(PathTable, PriorityMiss, rule.Match{}, NextHopTable),
		Rest.Rule(NextHopTable, PriorityMiss, rule.Match{}, End, pass),
	}
	for _, m := range t.kernelsOwn() {
		rules = append(rules, Rest.Rule(LocalTable, priorityException, m, End, pass))
	}
	for _, m := range t.unsteerable() {
		rules = append(rules, Control.Rule(FlowTable, priorityUnsteerable, m, NextHopTable))
	}
	for _, in := range t.interfaces {
		rules = append(rules, t.linkRules(in)...)
		for _, out := range t.interfaces {
			// A switch would drop a packet that is too big, where the kernel
			// fragments it or tells its sender.
			if out.MTU < in.MTU {
				m := rule.Match{InPort: in.Mesh}.With(RegOutPort, uint32(out.Mesh))
				rules = append(rules, Rest.Rule(NextHopTable, priorityException, m, End, pass))
			}
		}
		if in.MTU < ethernetMTU { // and a tunnel carries full-size packets over any link
			m := rule.Match{}.With(RegHistory, Tunnelled).With(RegOutPort, uint32(in.Mesh))
			rules = append(rules, Rest.Rule(NextHopTable, priorityException, m, End, pass))
		}
	}
	return rules
}

const ethernetMTU = 1500

// kernelsOwn returns the packets that no switch may route.
func (t *Table) kernelsOwn() (matches []rule.Match) {
	family := t.cfg.Family
	for _, dst := range unroutable {
		if family.Has(dst.Addr()) {
			matches = append(matches, family.To(dst))
		}
	}
	for ttl := range uint8(2) { // the kernel answers these, which makes traceroute work
		m := family.Match().With(RegFromKernel, 0)
		m.TTL = rule.Is(ttl)
		matches = append(matches, m)
	}
	if family == rule.IPv6 {
		discovery := family.ICMP()
		discovery.TTL = rule.Is(uint8(255)) // RFC 4861 has all of its messages sent so
		discovery.Whole = true              // only a first fragment reads as ICMP, and it must go where the others go
		matches = append(matches, discovery, family.Between(linkLocal, netip.Prefix{}))
	}
	return matches
}

// unsteerable returns what no flow may take off OLSR's route: the way to the
// controller, and tunnels, which would otherwise enter themselves.
func (t *Table) unsteerable() []rule.Match {
	matches := []rule.Match{
		rule.Match{}.With(RegHistory, Tunnelled),
		{EthType: t.cfg.Family.EthType(), Proto: rule.ProtoUDP, DstPort: rule.Is(t.cfg.TunnelPort)},
	}
	if control := t.cfg.ControlSubnet; t.cfg.Family.Has(control.Addr()) {
		matches = append(matches, t.cfg.Family.Between(control, control))
	} else if t.cfg.Family == rule.IPv4 { // nothing else tells a tunnel's fragments, whose ports read as zero
		fragments := rule.Match{EthType: rule.EtherIPv4, Proto: rule.ProtoUDP, DstPort: rule.Is(uint16(0))}
		matches = append(matches, fragments.With(RegInternet, 0))
	}
	return matches
}

func (t *Table) linkRules(i Interface) []rule.Rule {
	up, down := rule.Output(i.Host), rule.Output(i.Mesh)
	return []rule.Rule{
		Link.Rule(LinkTable, priorityPort, rule.Match{InPort: i.Mesh}, End, up),
		Link.Rule(LinkTable, priorityIP, rule.Match{InPort: i.Mesh, EthDst: i.MAC, EthType: t.cfg.Family.EthType()},
			LocalTable, rule.Load(RegPass, uint32(i.Host))),
		Link.Rule(LinkTable, priorityOLSR, t.olsrOn(i.Mesh), End, up, rule.ToAgent()),
		Link.Rule(LinkTable, priorityTagged, rule.Match{InPort: i.Mesh, Tagged: true}, End, up),

		Link.Rule(LinkTable, priorityPort, rule.Match{InPort: i.Host}, End, down),
		Link.Rule(LinkTable, priorityIP, rule.Match{InPort: i.Host, EthType: t.cfg.Family.EthType()},
			LocalTable, rule.Load(RegPass, uint32(i.Mesh)), rule.Load(RegFromKernel, 1)),
		Link.Rule(LinkTable, priorityMulticast, rule.Match{InPort: i.Host, Multicast: true}, End, down),
		Link.Rule(LinkTable, priorityOLSR, t.olsrOn(i.Host), End, down),
		Link.Rule(LinkTable, priorityTagged, rule.Match{InPort: i.Host, Tagged: true}, End, down),
	}
}

func (t *Table) olsrOn(port rule.Port) rule.Match {
	return rule.Match{InPort: port, EthType: t.cfg.Family.EthType(), Proto: rule.ProtoUDP, DstPort: rule.Is(t.cfg.OLSRPort)}
}

// Arrival returns the actions after which a packet from a tunnel can go on in
// LocalTable, as if it had come in on this interface.
func (i Interface) Arrival() []rule.Action {
	return []rule.Action{rule.SetEthDst(i.MAC), rule.Load(RegPass, uint32(i.Host)), rule.Load(RegHistory, Tunnelled)}
}

package o2o

import (
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
)

// Another controller has a bridge of its own, at the far end of two ports. It
// is offered a packet in place of the last step, forwarding to a neighbour.
// What it returns goes to a neighbour or is dropped. It is never passed, since
// the kernel would route it into the switch again, and so nothing can circle.
const (
	ToExternal   rule.Port = 4
	FromExternal rule.Port = 5
)

// offerLife is how long packets are offered after the agent last vouched for
// the controller. It is long enough for a successor to take over.
const offerLife = 4 * time.Second

const (
	// In FlowTable, above every flow.
	priorityOffer  = 450
	priorityReturn = 460
	// In NextHopTable.
	priorityNoWayOn  = 120
	priorityExternal = 150
	priorityChosen   = 300 // and the mesh port's number, for an address that is heard on two
)

// NeighborLabel returns the destination MAC by which another controller picks
// the neighbour that has this IPv4 interface address.
func NeighborLabel(addr netip.Addr) rule.MAC {
	a := addr.As4()
	return rule.MAC{0x02, 0x4e, a[0], a[1], a[2], a[3]}
}

// OfferRules turn on what ExternalRules prepare. They expire unless renewed.
func OfferRules() []rule.Rule {
	r := Steering.Rule(FlowTable, priorityOffer, rule.IPv4.Match(), NextHopTable, rule.Load(RegHistory, Offered))
	r.Life = offerLife
	return []rule.Rule{r}
}

// ExternalRules returns the rules to and from the bridge of the controller at
// an address. It can pick the neighbours for which usable is true.
func (t *Table) ExternalRules(controller netip.AddrPort, usable func(iface string, addr netip.Addr) bool) []rule.Rule {
	ip := rule.IPv4.Match()
	back, returned := ip, ip.With(RegHistory, Returned)
	back.InPort = FromExternal
	rules := []rule.Rule{
		// With RegPass left at zero, whatever would be passed is dropped.
		Link.Rule(LinkTable, priorityPort, back, LocalTable, rule.Load(RegHistory, Returned), rule.Load(RegFromKernel, 1)),
		Steering.Rule(FlowTable, priorityReturn, returned, NextHopTable),
		Steering.Rule(NextHopTable, priorityNoWayOn, returned, End),
	}
	connection := connectionsTo(controller)
	for _, m := range connection {
		rules = append(rules, Control.Rule(FlowTable, priorityUnsteerable, m, NextHopTable))
	}
	// What the controller may not see, it may not make either.
	for _, m := range append(append(t.unsteerable(), connection...), t.olsrOn(FromExternal)) {
		if m.EthType != 0 {
			m.InPort = FromExternal
			rules = append(rules, Link.Rule(LinkTable, priorityOLSR, m, End))
		}
	}
	for n, mac := range t.neighbors {
		via, _ := t.byPort(n.port)
		next := ip.With(RegOutPort, uint32(via.Mesh)).With(RegNextHop, rule.Word(n.addr))
		offered, out := next.With(RegHistory, Offered), rule.Output(ToExternal)
		send := []rule.Action{rule.SetEthSrc(via.MAC), rule.SetEthDst(mac), rule.Output(via.Mesh)}
		rules = append(rules,
			Steering.Rule(NextHopTable, priorityExternal, offered.With(RegFromKernel, 0), End, rule.DecTTL(), out),
			Steering.Rule(NextHopTable, priorityExternal, offered.With(RegFromKernel, 1), End, out),
			Steering.Rule(NextHopTable, priorityExternal, next.With(RegHistory, Returned), End, send...))
		if usable(via.Name, n.addr) {
			chosen := returned
			chosen.EthDst = NeighborLabel(n.addr)
			rules = append(rules, Steering.Rule(NextHopTable, priorityChosen+uint16(via.Mesh), chosen, End, send...))
		}
	}
	return rules
}

// connectionsTo matches both ways of every router's connection to a controller,
// which need not be in the control subnet.
func connectionsTo(controller netip.AddrPort) []rule.Match {
	if !controller.Addr().Is4() {
		return nil
	}
	addr, port := rule.Host(controller.Addr()), rule.Is(controller.Port())
	return []rule.Match{
		{EthType: rule.EtherIPv4, Proto: rule.ProtoTCP, Dst: addr, DstPort: port},
		{EthType: rule.EtherIPv4, Proto: rule.ProtoTCP, Src: addr, SrcPort: port},
	}
}

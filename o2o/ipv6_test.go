package o2o_test

import (
	"net/netip"
	"testing"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/internal/rule/ruletest"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/olsr"
)

func TestIPv6(t *testing.T) {
	addr := netip.MustParseAddr
	table, sw := o2o.New(o2o.Config{Family: rule.IPv6, OLSRPort: 698, TunnelPort: 4789}), ruletest.Switch{}
	next, mac := addr("fd00::2"), rule.MAC{2, 9}
	table.SetInterfaces([]o2o.Interface{radio})
	table.SetRoute(olsr.Route{Dst: rule.IPv6.Everything(), NextHop: next, Interface: radio.Name})
	table.Hear(radio.Mesh, next, mac)
	expect := func(name string, want rule.Port, change func(*ruletest.Packet)) {
		t.Helper()
		sw.Apply(table.Changes())
		sw.Expect(t, table.Rules())
		p := ruletest.Packet{
			Port: radio.Mesh, EthDst: radio.MAC, EthType: rule.EtherIPv6, Src: addr("fd01::1"), Dst: addr("2001:db8::1"), Proto: rule.ProtoICMPv6, TTL: 64,
		}
		change(&p)
		if out := sw.Send(t, p); len(out) != 1 || out[0].Port != want || (out[0].EthDst == mac) != (want == radio.Mesh) {
			t.Errorf("%s left as %+v", name, out)
		}
	}
	expect("a ping", radio.Mesh, func(*ruletest.Packet) {})
	expect("neighbour discovery", radio.Host, func(p *ruletest.Packet) { p.TTL = 255 })
	expect("a ping's first fragment", radio.Mesh, func(p *ruletest.Packet) { p.TTL, p.Fragment = 255, true })
	expect("its second", radio.Mesh, func(p *ruletest.Packet) { p.TTL, p.Fragment, p.Later = 255, true, true })
	expect("a link-local source", radio.Host, func(p *ruletest.Packet) { p.Src = addr("fe80::1") })
	expect("a link-local destination", radio.Host, func(p *ruletest.Packet) { p.Dst = addr("fe80::1") })
	expect("a multicast in a unicast frame", radio.Host, func(p *ruletest.Packet) { p.Dst = addr("ff05::1") })
	expect("IPv4", radio.Host, func(p *ruletest.Packet) { p.EthType, p.Src, p.Dst = rule.EtherIPv4, address(1), address(2) })

	twin := addr("fd00:0:4106:71db:100::2") // it differs by the CRC's polynomial
	if rule.Word(twin) != rule.Word(next) {
		t.Fatalf("%v and %v have different words", twin, next)
	}
	table.Hear(radio.Mesh, twin, rule.MAC{2, 10})
	expect("a ping to a next hop that reads like another", radio.Host, func(*ruletest.Packet) {})
}

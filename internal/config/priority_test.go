package config

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/sdn/api"
)

func TestStandingClasses(t *testing.T) {
	cfg, _ := files{"f": `olsr: {interfaces: [a]}
controller:
  priorities:
    shares: {high: 9}
    classes:
      - {priority: low, dscp: [CS1, le, Af41, 47]}
      - {priority: realtime, protocol: udp, ports: [5060, 10000-20000]}
      - {priority: high, addresses: [10.1.2.3, 10.2.9.9/16], ports: [22]}
`}.mustLoad(t, "f")
	p := cfg.Controller.Priorities.Table()
	if p.Policy != api.SinglePriority || p.Shares != (api.Shares{18, 9, 2, 1}) {
		t.Errorf("got %s and %v", p.Policy, p.Shares)
	}
	for i, want := range []uint8{8, 1, 34, 47} {
		if got := p.Classes[i].DSCP; got != want {
			t.Errorf("got DSCP %d, want %d", got, want)
		}
	}
	const tcp, udp = 6, 17
	for _, c := range []struct {
		from, to string
		proto    uint8
		want     api.Priority
	}{
		{"10.9.0.1:7", "10.9.0.2:20000", udp, api.Realtime},
		{"10.9.0.1:5060", "10.9.0.2:7", udp, api.Realtime},
		{"10.9.0.1:7", "10.9.0.2:20001", udp, api.Ordinary},
		{"10.9.0.1:7", "10.9.0.2:5060", tcp, api.Ordinary},
		{"10.9.0.1:7", "10.2.0.1:22", tcp, api.High},
		{"10.1.2.3:7", "10.9.0.2:22", udp, api.High},
		{"10.1.2.4:7", "10.9.0.2:22", tcp, api.Ordinary},
	} {
		from, to := netip.MustParseAddrPort(c.from), netip.MustParseAddrPort(c.to)
		if got := p.Of(api.FlowKey{Src: from.Addr(), Dst: to.Addr(), Proto: c.proto, SrcPort: from.Port(), DstPort: to.Port()}); got != c.want {
			t.Errorf("%+v is %s", c, got)
		}
	}
}

func TestBadPriorities(t *testing.T) {
	const section, place = "olsr:\ncontroller:\n  priorities:\n    ", "f:4: controller.priorities."
	const class, queues = section + "classes: [{priority: low, ", "olsr: {interfaces: [a]}\nsdn:\n  control_subnet: 10.0.0.0/16\n  queues: "
	wantErrors(t, map[string]string{
		section + "policy: fair":               place + `policy "fair": `,
		section + "shares: {low: 0}":           place + `shares.low "0": want 1 to 100`,
		section + "link_rate: 1kbit":           place + `link_rate "1kbit": want 64kbit or more`,
		section + "classes: [{ports: [1]}]":    place + "classes.priority is missing",
		section + "classes: [{priority: low}]": place + `classes.priority "low": the class selects nothing`,
		class + "ports: [9-8]}]":               place + `classes.ports "9-8": want a port`,
		class + "ports: [65536]}]":             place + `classes.ports "65536": want a port`,
		class + "addresses: [nas]}]":           place + `classes.addresses "nas": want an address`,
		class + "dscp: [CS6]}]":                place + `classes.dscp "CS6": 48 (CS6) and above`,
		class + "dscp: [AF44]}]":               place + `classes.dscp "AF44": want a number`,
		class + "protocol: icmp, ports: [1]}]": place + `classes.protocol "icmp": has no ports`,

		class + "addresses: [10.0.0.1], ports: [" + strings.Repeat("1, ", 128) + "1]}]": place + `classes.priority "low": the classes up to here come to more than 256`,

		queues + "[{interface: a}]": `f:4: sdn.queues.interface "a": needs a rate`,
		queues + "[{interface: a, rate: 1Mbit}, {interface: a, rate: 2Mbit}]": `f:4: sdn.queues.interface "a": is listed twice`,
		queues + "[{interface: a, receive_rate: 1Mbit}]":                      `f:4: sdn.queues.receive_rate "1Mbit": is only for gateway.uplink`,
	})
}

package steering

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestTakeoverAndUndo(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{{Name: "a"}, {Name: "s", Kind: lab.SDN, Manual: true}, {Name: "b", HNA: []string{"172.20.0.0/24"}}, {Name: "c"}},
		Links:   lab.Links("a-s-b-c"), Fast: true, Overhear: true,
	})
	a, s, b := l.Node("a"), l.Node("s"), l.Node("b")
	labtest.Must(t, b.ServeDownloads())
	labtest.Sh(t, s, "tc qdisc replace dev wlan0 root handle 7: htb && ethtool -K wlan0 gro on")
	labtest.Sh(t, s, "ip route add 172.30.0.0/24 via "+b.Addr.String())
	labtest.Sh(t, b, "ip addr add 172.30.0.1/32 dev lo")
	const state = "ip -4 -o addr; ip -4 route show table all; ip rule; tc qdisc show dev wlan0 | cut -d' ' -f1-4; nft list ruleset; ethtool -k wlan0"
	before := labtest.Sh(t, s, state)

	// With no switch it is a plain OLSR router, until one is started.
	vswitchd, ovsdb := s.Switch()
	vswitchd.Kill()
	ovsdb.Kill()
	labtest.Must(t, s.Start())
	labtest.Converge(t, l)
	awaitLog(t, s, "SDN is off", 1)
	result := pingDuring(t, a, b.Addr, func() {
		labtest.Must(t, s.StartOVS())
		awaitSwitching(t, a, s, b.Addr)
	})
	if result.Lost > 0 {
		t.Errorf("during the takeover: %v", result)
	}

	t.Log("the switch forwards each packet once, as one hop")
	counted, _ := switchedPackets(s)
	if result = pingDuring(t, a, b.Addr, func() {}); result.Lost+result.Duplicates > 0 {
		t.Errorf("through the switch: %v", result)
	}
	labtest.Eventually(t, switchPatience, func() error {
		if now, err := switchedPackets(s); err != nil || now-counted < 2*result.Sent {
			return fmt.Errorf("the rules count %d packets for %d pings: %v", now-counted, result.Sent, err) //nolint:errorlint // It may be nil.
		}
		return nil
	})
	if out := labtest.Sh(t, a, "ping -c1 -t2 "+b.Addr.String()); !strings.Contains(out, "ttl=63") {
		t.Errorf("the TTL was not lowered once:\n%s", out)
	}
	if out, _ := a.Sh("ping -n -c1 -t1 " + b.Addr.String()); !strings.Contains(out, "From "+s.Addr.String()+" icmp_seq=1 Time to live exceeded") {
		t.Errorf("traceroute would not show the router:\n%s", out)
	}
	fetchOver(t, a, b)
	fetchOver(t, s, b)
	labtest.Must(t, s.Reach(netip.MustParseAddr("172.30.0.1"))) // the admin's route

	t.Log("IPv6 and a new address work on the mesh device as before")
	const more = "sysctl -w net.ipv6.conf.wlan0.disable_ipv6=0 && ip addr add fd01::%[1]d/64 dev wlan0 nodad && ip addr add 172.31.0.%[1]d/24 dev wlan0"
	labtest.Sh(t, a, fmt.Sprintf(more, 1))
	labtest.Sh(t, s, fmt.Sprintf(more, 2))
	for _, addr := range []string{"fd01::2", "172.31.0.2"} {
		labtest.Eventually(t, switchPatience, func() error { return a.Reach(netip.MustParseAddr(addr)) })
	}
	labtest.Sh(t, s, "ip addr del 172.31.0.2/24 dev wlan0")

	t.Log("rules follow routes")
	for i, change := range []func(a, b string) error{l.Cut, l.Restore} {
		labtest.Must(t, change("b", "c"))
		labtest.Eventually(t, switchPatience, func() error {
			if route, _ := s.RouteTo(l.Node("c").Addr); route.Dst.IsSingleIP() == (i == 0) {
				return errors.New("no route has changed")
			}
			return rulesEqualRoutes(s)
		})
	}
	if log := s.Log(); strings.Contains(log, "put back") || strings.Contains(log, "lost the neighbours") {
		t.Errorf("an undisturbed router repaired something:\n%s", log)
	}

	labtest.Must(t, s.Stop())
	labtest.Eventually(t, switchPatience, func() error {
		if pids := s.Pids(); len(pids) != 2 {
			return fmt.Errorf("processes beside Open vSwitch's two: %v", pids)
		}
		return leftovers(s)
	})
	if after := labtest.Sh(t, s, state); after != before {
		t.Errorf("before the daemon:\n%s\nafter it:\n%s", before, after)
	}
}

func TestSDNTurnedOffByReload(t *testing.T) {
	t.Parallel()
	_, a, s, b := startLine(t, nil)
	result := pingDuring(t, a, b.Addr, func() {
		s.Router.WholeYAML = fmt.Sprintf("olsr: {import: %q}\n", s.Dir+"/olsrd.conf")
		labtest.Must(t, s.WriteConfig())
		labtest.Must(t, s.Signal(syscall.SIGHUP))
		labtest.Eventually(t, switchPatience, func() error { return leftovers(s) })
	})
	if result.Lost > 0 {
		t.Errorf("while the kernel took over: %v", result)
	}
}

func TestNeighborChangesItsMAC(t *testing.T) {
	t.Parallel()
	_, a, s, b := startLine(t, nil)
	const mac = "02:12:34:56:78:9a"
	labtest.Sh(t, b, "ip link set wlan0 address "+mac)
	labtest.Eventually(t, switchPatience, func() error {
		rules, err := dumpRules(s)
		if all := strings.Join(rules, "\n"); !strings.Contains(all, "set_field:"+mac) || strings.Contains(all, b.Ifaces[0].MAC.String()) {
			return fmt.Errorf("the rules do not have the new address alone (%v):\n%s", err, all) //nolint:errorlint // It may be nil.
		}
		return nil
	})
	awaitSwitching(t, a, s, b.Addr)
}

// s has a radio, a cable, a narrow cable and a point-to-point link, all on /32 addresses.
func TestSeveralInterfaces(t *testing.T) {
	t.Parallel()
	l, a, s, b := startLine(t, func(sc *lab.Scenario) {
		sc.HostAddrs = true
		sc.Routers = append(sc.Routers, lab.Routers(lab.OLSR, "narrow p2p")...)
		sc.Links = []lab.Link{
			{A: "s", B: "a"}, {A: "s", B: "b", Medium: lab.Cable},
			{A: "s", B: "narrow", Medium: lab.Cable, MTU: 1280}, {A: "s", B: "p2p", Medium: lab.PointToPoint},
		}
	})
	ports := labtest.Sh(t, s, "ovs-vsctl list-ports olsdn0 | xargs")
	if want := "eth0 eth1 olsdn-in olsdn-out sdn-eth0 sdn-eth1 sdn-wlan0 wlan0"; strings.TrimSpace(ports) != want {
		t.Errorf("the ports are %q, not %q", ports, want)
	}
	narrow, p2p := l.Node("narrow"), l.Node("p2p")
	labtest.Must(t, a.ServeDownloads())
	for _, from := range []*lab.Node{b, narrow, p2p} {
		fetchOver(t, from, a)
	}
	labtest.Must(t, p2p.Reach(b.Addr))

	t.Log("a packet that does not fit is fragmented, or refused with a word")
	labtest.Sh(t, b, "ping -c1 -M dont -s 4000 "+narrow.Addr.String())
	if out, _ := b.Sh("ping -c1 -M do -s 1472 " + narrow.Addr.String()); !strings.Contains(out, "1280") {
		t.Errorf("no word of the narrow link:\n%s", out)
	}

	t.Log("one interface changes, and the others go on")
	result := pingDuring(t, a, b.Addr, func() {
		labtest.Sh(t, s, "ip link set eth1 down")
		awaitLog(t, s, "the kernel has the interface again", 1)
		labtest.Sh(t, s, "ip link set eth1 mtu 1300 up")
		awaitLog(t, s, "the switch has the interface", 4)
	})
	if result.Lost > 0 {
		t.Errorf("between the other interfaces: %v", result)
	}
	awaitSwitching(t, narrow, s, a.Addr)

	t.Log("a device that another is built on goes back to the kernel")
	labtest.Sh(t, s, "ip link add link eth1 name guest type macvlan")
	awaitLog(t, s, "guest is built on it", 1)
	labtest.Eventually(t, switchPatience, func() error { return narrow.Reach(a.Addr) })
}

// OLSR's routes are in a table of their own, and the admin's rules come first.
func TestPolicyRoutingIsObeyed(t *testing.T) {
	t.Parallel()
	_, a, s, b := startLine(t, func(sc *lab.Scenario) {
		sc.Routers[1].Conf = "RtTable 111\nRtTablePriority 2000\nRtTableDefault 112\nRtTableDefaultPriority 40000\n"
	})
	for _, change := range []string{
		"rule %s pref 100 from " + a.Addr.String() + " to " + b.Addr.String() + " prohibit",
		"route %s prohibit " + b.Addr.String() + " table 111",
	} {
		labtest.Sh(t, s, "ip "+fmt.Sprintf(change, "add"))
		labtest.Eventually(t, switchPatience, func() error {
			if a.Reach(b.Addr) == nil {
				return fmt.Errorf("the switch forwards what %q forbids", change)
			}
			return nil
		})
		labtest.Sh(t, s, "ip "+fmt.Sprintf(change, "del"))
		awaitSwitching(t, a, s, b.Addr)
	}
}

// The firewall lets in only what comes by wlan0, so the stand-in hears nothing.
func TestTakeoverThatLosesNeighborsIsUndone(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{{Name: "a"}, {Name: "s", Kind: lab.SDN, Manual: true}}, Links: lab.Links("a-s"), Fast: true,
	})
	a, s := l.Node("a"), l.Node("s")
	labtest.Sh(t, s, `nft 'table inet fw { chain zone { type filter hook input priority 0; policy drop; iifname { "lo", "wlan0" } accept; }; }'`)
	labtest.Must(t, s.Start())
	awaitLog(t, s, "table fw chain zone", 1)
	awaitLog(t, s, "the takeover lost the neighbours", 1)
	labtest.Eventually(t, switchPatience, func() error { return leftovers(s) })
	labtest.Must(t, a.Reach(s.Addr))

	t.Log("once the firewall is mended, SDN returns")
	labtest.Sh(t, s, `nft add rule inet fw zone iifname '"sdn-*"' accept`)
	labtest.Eventually(t, switchPatience, func() error {
		if _, err := dumpRules(s); err != nil {
			return err
		}
		return rulesEqualRoutes(s)
	})
	labtest.Must(t, a.Reach(s.Addr))
}

package labtest

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
)

const switchPatience = 30 * time.Second

// SwitchRules returns the lines of dump-flows for a router's bridge.
func SwitchRules(n *lab.Node, filter ...string) ([]string, error) {
	out, err := n.Run("ovs-ofctl", append([]string{"--timeout=5", "--no-names", "-OOpenFlow14", "dump-flows", "olsdn0"}, filter...)...)
	if err != nil {
		return nil, fmt.Errorf("%w: %s", err, out)
	}
	var rules []string
	for line := range strings.Lines(out) {
		if strings.Contains(line, "cookie=") {
			rules = append(rules, strings.TrimSpace(line))
		}
	}
	return rules, nil
}

// InTable is a filter for SwitchRules.
func InTable(table rule.Table) string { return fmt.Sprintf("table=%d", table) }

// RuleField returns the value of name in a line of dump-flows.
func RuleField(line, name string) string {
	if m := regexp.MustCompile(`\b` + name + `=([^, ]+)`).FindStringSubmatch(line); m != nil {
		return m[1]
	}
	return ""
}

// SwitchedPackets counts what the switch has forwarded to a neighbour by itself.
func SwitchedPackets(n *lab.Node) (total int, err error) {
	rules, err := SwitchRules(n, InTable(o2o.NextHopTable))
	for _, r := range rules {
		if strings.Contains(r, "dec_ttl") {
			packets, _ := strconv.Atoi(RuleField(r, "n_packets"))
			total += packets
		}
	}
	return total, err
}

// AwaitSwitching waits until pings pass, and the switch's counters show it.
func AwaitSwitching(t *testing.T, from, s *lab.Node, to netip.Addr) {
	t.Helper()
	before, _ := SwitchedPackets(s)
	Eventually(t, switchPatience, func() error {
		if err := from.Reach(to); err != nil {
			return err
		}
		now, err := SwitchedPackets(s)
		if before = min(before, now); err == nil && now < before+4 {
			return fmt.Errorf("the switch of %s has forwarded %d packets", s.Name, now-before)
		}
		if err != nil {
			return err
		}
		return RulesEqualRoutes(s)
	})
}

// RulesEqualRoutes compares the next hops in the switch with those in the kernel.
func RulesEqualRoutes(n *lab.Node) error {
	routes, err := n.Routes()
	if err != nil {
		return err
	}
	want, got := map[netip.Prefix]uint32{}, map[netip.Prefix]uint32{}
	for _, r := range routes {
		if r.Metric == 2 { // OLSR's
			want[r.Dst] = rule.Word(cmp.Or(r.Via, r.Dst.Addr()))
			if n.Iface(r.Iface) != nil && n.Iface(r.Iface).MAC != nil {
				return fmt.Errorf("the route %v is not on a stand-in", r)
			}
		}
	}
	rules, err := SwitchRules(n, InTable(o2o.RouteTable))
	if err != nil {
		return err
	}
	for _, r := range rules {
		cookie, _ := strconv.ParseUint(RuleField(r, "cookie"), 0, 64)
		tier, _, nextHop := o2o.SplitCookie(cookie)
		if tier != o2o.Control && tier != o2o.Emergency {
			continue
		}
		dst := cmp.Or(RuleField(r, "nw_dst"), RuleField(r, "ipv6_dst"))
		if dst == "" {
			dst = rule.FamilyOf(n.Addr).Everything().String()
		} else if !strings.Contains(dst, "/") {
			dst += fmt.Sprint("/", n.Addr.BitLen())
		}
		got[netip.MustParsePrefix(dst)] = nextHop
	}
	if !maps.Equal(got, want) {
		return fmt.Errorf("the switch has %v, and the kernel %v", got, want)
	}
	return nil
}

// Leftovers returns an error if anything of SDN is still on the router.
func Leftovers(n *lab.Node) error {
	out, err := n.Sh("ip -o link; ip route show table all; nft list tables; ovs-vsctl --timeout=5 list-br; ovs-vsctl --timeout=5 list qos")
	if err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	if found := regexp.MustCompile(`(?m)^.*(olsdn|sdn-|wlan0.*PROMISC).*$`).FindAllString(out, -1); found != nil {
		return fmt.Errorf("left on %s: %q", n.Name, found)
	}
	return nil
}

// AwaitLog waits until a node's daemons have logged text that many times.
func AwaitLog(t *testing.T, n *lab.Node, text string, times int) {
	t.Helper()
	Eventually(t, switchPatience, func() error {
		if got := strings.Count(n.Log(), text); got < times {
			return fmt.Errorf("%s has logged %q %d times, not %d", n.Name, text, got, times)
		}
		return nil
	})
}

// PingDuring pings a hundred times a second from before do until answers are steady after it.
func PingDuring(t *testing.T, from *lab.Node, to netip.Addr, do func()) lab.PingResult {
	t.Helper()
	p, err := from.Ping(to)
	Must(t, err)
	steady := func() {
		since := time.Now()
		Eventually(t, switchPatience, func() error { return p.Steady(since, 30) })
	}
	steady()
	do()
	steady()
	result := p.Stop()
	t.Log(result)
	return result
}

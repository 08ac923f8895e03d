package plugins_test

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// ARP is dropped, so only the plugin can fill the table.
func TestArprefreshLearnsNeighboursFromTheirPackets(t *testing.T) {
	t.Parallel()
	conf := load("olsrd_arprefresh.so.0.1")
	l := labtest.Start(t, lab.Scenario{Fast: true, Links: lab.Links("pinned-a-b"), Routers: []lab.Router{
		{Name: "a", Conf: conf, Manual: true}, {Name: "b", Conf: conf, Manual: true}, {Name: "pinned"},
	}})
	a, b, pinned := l.Node("a"), l.Node("b"), l.Node("pinned")
	labtest.Sh(t, a, fmt.Sprintf("ip neigh replace %v lladdr 02:00:00:00:00:99 dev wlan0 nud permanent", pinned.Addr))
	for _, n := range []*lab.Node{a, b} {
		labtest.Sh(t, n, fmt.Sprintf(`nft 'add table arp quiet; add chain arp quiet in { type filter hook input priority 0; }
			add rule arp quiet in arp saddr ip != %v drop'`, pinned.Addr))
		labtest.Must(t, n.Start())
	}
	waitRoute(t, a, pinned.Addr, true)
	entry := func(of *lab.Node) string { return labtest.Sh(t, a, "ip neigh show "+of.Addr.String()) }
	for range 2 {
		eventually(t, func() error { return contains(entry(b), b.Iface("wlan0").MAC.String()) })
		eventually(t, func() error { return a.Reach(b.Addr) })
		labtest.Sh(t, a, fmt.Sprintf("ip neigh replace %v lladdr 02:00:00:00:00:98 dev wlan0 nud stale", b.Addr))
	}
	labtest.Must(t, contains(entry(pinned), "02:00:00:00:00:99", "PERMANENT"))
}

func TestWatchdogKeepsWritingUnixSeconds(t *testing.T) {
	t.Parallel()
	conf, start := load(labtest.OlsrdPlugin(t, "watchdog"), "file", "{dir}/alive", "interval", "1"), time.Now().Unix()
	l := labtest.Start(t, lab.Scenario{Links: lab.Links("a-b"), Conf: conf, Routers: []lab.Router{
		{Name: "a"}, {Name: "b", Kind: lab.Olsrd},
	}})
	format := regexp.MustCompile(`^\d+\n$`)
	for _, n := range l.Routers() {
		last := start
		for range 2 {
			eventually(t, func() error {
				text := read(n, "alive")
				seconds, _ := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
				if !format.MatchString(text) || seconds <= last || seconds > time.Now().Unix() {
					return fmt.Errorf("%s wrote %q after %d", n.Name, text, last)
				}
				last = seconds
				return nil
			})
		}
	}
}

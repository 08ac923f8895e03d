//go:build vm

package vm

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/demo"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/sdn/path"
)

// Every router has one ad-hoc radio, and only old is a legacy router.
//
//	laptop - west --- short --- east - server, controller, Internet
//	            \               /
//	             up --------- old
func TestMeshOnAdHocRadios(t *testing.T) {
	legacy, _ := demo.LegacyKind()
	sc := lab.Scenario{
		Routers: []lab.Router{
			{Name: "west", Kind: lab.SDN}, {Name: "short", Kind: lab.SDN}, {Name: "east", Kind: lab.SDN, Uplink: &lab.Uplink{}},
			{Name: "up", Kind: lab.SDN}, {Name: "old", Kind: legacy},
		},
		Links:       lab.Links("west-short-east west-up-old-east"),
		Clients:     []lab.Client{{Name: "laptop", Router: "west"}, {Name: "server", Router: "east"}},
		Controllers: []lab.Controller{{Name: "controller", Router: "east"}},
		Fast:        true,
	}
	for i := range sc.Routers {
		sc.Routers[i].Manual = true
	}
	l := labtest.Start(t, sc)
	setRange := fitRadios(t, l)
	laptop, west, short := l.Node("laptop"), l.Node("west"), l.Node("short")
	labtest.Must(t, l.Node(lab.Internet).ServeDownloads())
	labtest.Converge(t, l)
	awaitRelay := func(relay *lab.Node) {
		t.Helper()
		labtest.Eventually(t, labtest.Patience, func() error {
			if route, err := west.RouteTo(l.Node("server").Addr); err != nil || route.Via != relay.Addr {
				return fmt.Errorf("west has the route %v (%v)", route, err) //nolint:errorlint // It may be nil.
			}
			return laptop.Reach(l.Node("server").Addr)
		})
	}
	awaitRelay(short)

	t.Log("a switch relays a tunnel out of the radio that it came in by")
	awaitLog(t, short, "controller found", 1)
	awaitTunnel(t, laptop, l.Node("east"))
	awaitSwitched(t, short, 50)

	t.Log("the controller has the rate that iw shows")
	labtest.Sh(t, short, "iw wlan0 set bitrates legacy-2.4 6")
	pings, err := laptop.Ping(l.Node("server").Addr)
	labtest.Must(t, err)
	labtest.Eventually(t, labtest.Patience, func() error {
		shown := parseStation(labtest.Sh(t, short, fmt.Sprint("iw wlan0 station get ", west.Ifaces[0].MAC)))
		cost := fmt.Sprintf("abs(capacity / %.0f - 1) < 0.01 ? 100 : etx", path.Throughput(shown.rate))
		moves, err := l.Node("controller").Run("olsdn", "policy", "try", "link-cost", cost)
		if err == nil && (shown.rate != 6e6 || !strings.Contains(moves, l.Node("up").Addr.String())) {
			err = fmt.Errorf("iw shows %+v, and with the cost %s: %s", shown, cost, moves)
		}
		return err
	})
	if got := pings.Stop(); got.Duplicates > 0 {
		t.Errorf("pings: %v", got)
	}

	t.Log("the relay goes out of range, and comes back")
	setRange(short, false)
	awaitRelay(l.Node("up"))
	setRange(short, true)
	awaitRelay(short)
}

// fitRadios replaces each router's wlan0 by a simulated radio, and starts the
// router. Each of the scenario's links is a bit in its ends' groups.
func fitRadios(t *testing.T, l *lab.Lab) (setRange func(n *lab.Node, heard bool)) {
	loadRadios(t, len(l.Routers()))
	groups, phys := map[string]int{}, map[*lab.Node]string{}
	for i, link := range l.Scenario.Links {
		groups[link.A] |= 1 << i
		groups[link.B] |= 1 << i
	}
	setRange = func(n *lab.Node, heard bool) {
		setGroup(t, phys[n], map[bool]int{true: groups[n.Name]}[heard])
	}
	radios, _ := filepath.Glob("/sys/class/mac80211_hwsim/*/ieee80211/*") // the pattern is sound
	if len(radios) != len(l.Routers()) {
		t.Fatalf("simulated radios: %q", radios)
	}
	for i, n := range l.Routers() {
		phys[n] = filepath.Base(radios[i])
		setRange(n, true)
		labtest.Sh(t, n, "ip link del wlan0")
		command(t, "iw", "phy", phys[n], "set", "netns", "name", n.NetnsPath())
		labtest.Sh(t, n, fmt.Sprintf(`for device in /sys/class/ieee80211/%[1]s/device/net/*; do iw dev "${device##*/}" del; done
			iw phy %[1]s interface add wlan0 type ibss; %s; iw wlan0 ibss join olsdn 2412 fixed-freq 02:00:00:00:ca:fe basic-rates 6`, phys[n], raise(n.Ifaces[0])))
		labtest.Must(t, n.Start())
	}
	return setRange
}

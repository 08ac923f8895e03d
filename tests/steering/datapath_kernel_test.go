//go:build vm

package steering

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/o2o"
)

// This covers what differs with the kernel datapath: the order of a takeover,
// the tunnel ports, and taking a device back from a switch that is dead.
func TestKernelDatapath(t *testing.T) {
	t.Setenv("OLSDN_KERNEL_DATAPATH", "1")
	const patient = "sdn: {switch_timeout: 1m}"
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{{Name: "hub", Kind: lab.SDN, YAML: patient}, {Name: "gw", Kind: lab.SDN, YAML: patient, Uplink: &lab.Uplink{}}},
		Links:   lab.Links("hub-gw"),
		Clients: []lab.Client{{Name: "client", Router: "hub"}}, Controllers: []lab.Controller{{Name: "controller", Router: "gw"}},
	})
	client, hub, internet := l.Node("client"), l.Node("hub"), l.Node(lab.Internet)
	labtest.Must(t, internet.ServeDownloads())
	eventually := func(condition func() error) { t.Helper(); labtest.Eventually(t, 3*time.Minute, condition) }
	tunnelling := func(n *lab.Node) error {
		if packets, _, err := n.RuleCounters(int(o2o.TunnelTable), 0); err != nil || packets == 0 {
			return fmt.Errorf("%s has tunnelled nothing (%v)", n.Name, err) //nolint:errorlint // It may be nil.
		}
		return nil
	}
	eventually(func() error {
		if rules, _ := dumpRules(hub, inTable(o2o.PathTable)); len(rules) < 2 {
			return fmt.Errorf("the hub has no path: %v", rules)
		}
		return nil
	})
	fetchOver(t, client, internet)
	eventually(func() error { return tunnelling(hub) })
	eventually(func() error { return tunnelling(l.Node("gw")) })
	if log := hub.Log(); !strings.Contains(log, "datapath=system") || strings.Contains(log, "does not answer probes") {
		t.Fatalf("the paths are not those of a working kernel datapath:\n%s", log)
	}

	t.Log("full-size packets pass, or their sender learns the size that does")
	for _, df := range []string{"dont", "want"} {
		eventually(func() error {
			_, err := client.Sh(fmt.Sprintf("ping -c1 -W3 -s 1472 -M %s %v", df, internet.Addr))
			return err
		})
	}

	t.Log("the switch dies")
	vswitchd, _ := hub.Switch()
	vswitchd.Kill()
	eventually(func() error { return leftovers(hub) })
	eventually(func() error { return client.Reach(l.Node("gw").Addr) })
	labtest.Must(t, hub.StartOVS())
	eventually(func() error { return rulesEqualRoutes(hub) })
	fetchOver(t, client, internet)
}

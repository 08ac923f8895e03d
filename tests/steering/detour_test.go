package steering

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/demo"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// Flows to the far gateway must go around mid. That becomes possible when a
// long way comes up: hub, near, tower, spare, far, with tower as the waypoint.
// A running ping moves over to it, and one by the near gateway is left alone.
func TestTopologyChangeMovesAFlowWithoutLoss(t *testing.T) {
	legacy, _ := demo.LegacyKind()
	m := startWmSDN(t, demo.Mixed, func(sc *lab.Scenario) {
		sc.Routers = append(sc.Routers, lab.Routers(legacy, "spare")...)
		sc.Links = append(sc.Links, lab.Links("near-tower-spare")...)
		sc.Links = append(sc.Links, lab.Link{A: "spare", B: "far", Cut: true})
		sc.Links = slices.DeleteFunc(sc.Links, func(l lab.Link) bool { return l.A == "mid" && l.B == "tower" })
		sc.Controllers[0].YAML = "controller: {avoid: [10.0.0.4], gateway_policy: round-robin}"
	})
	var pingers []*lab.Pinger
	for _, client := range m.Clients[:2] {
		p, err := client.Ping(lab.InternetAddr)
		labtest.Must(t, err)
		pingers = append(pingers, p)
	}
	// Each ping is 200 packets a second, and OLSR and path probes far fewer.
	carriesPing := func(name string) bool {
		count := func() uint64 {
			link, err := m.Node(name).Netlink.LinkByName("wlan0")
			labtest.Must(t, err)
			return link.Attrs().Statistics.TxPackets
		}
		before := count()
		time.Sleep(time.Second)
		return count()-before > 150
	}
	await := func(busy, idle string) {
		labtest.Eventually(t, time.Minute, func() error {
			if !carriesPing(busy) || carriesPing(idle) {
				return fmt.Errorf("the ping does not go by %s alone, and not by %s", busy, idle)
			}
			return nil
		})
	}
	await("mid", "spare")
	labtest.Must(t, m.Restore("spare", "far"))
	await("spare", "mid")
	for _, p := range pingers {
		if got := p.Stop(); got.Lost > 0 || got.Duplicates > 0 {
			t.Errorf("ping: %v", got)
		}
	}
}

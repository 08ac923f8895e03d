package planning

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/planner"
)

func TestPlanReadsARunningMesh(t *testing.T) {
	t.Parallel()
	for _, kind := range []lab.Kind{lab.OLSR, lab.Olsrd} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			olsdn := labtest.Program(t, "olsdn")
			sc := lab.Scenario{Fast: true, Routers: lab.Routers(lab.OLSR, "a b c"), Links: lab.Links("a-b-c")}
			sc.Routers[0].Kind, sc.Routers[0].Conf = kind, labtest.JSONInfoConf(t, kind, false)
			sc.Routers[2].Uplink = &lab.Uplink{}
			l := labtest.Start(t, sc)
			labtest.Eventually(t, time.Minute, func() error {
				text, err := l.Node("a").Run(olsdn, "plan", "--jsoninfo", "127.0.0.1", "--json")
				var r planner.Report
				if err != nil || json.Unmarshal([]byte(text), &r) != nil || r.Routers != 3 || r.Links != 2 ||
					len(r.Assumed.Gateways) != 1 || r.Assumed.Gateways[0].ID != l.Node("c").Addr.String() {
					return fmt.Errorf("want a line of three that ends in a gateway, got %s: %w", text, err)
				}
				return nil
			})
		})
	}
}

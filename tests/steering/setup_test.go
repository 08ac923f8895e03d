package steering

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// The steps are those of docs/controller.md, with a gateway as the controller's host.
func TestControllerOnARoutersOwnHost(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			{Name: "hub", Kind: lab.SDN},
			{Name: "near", Kind: lab.SDN, Uplink: &lab.Uplink{}},
			{Name: "far", Kind: lab.SDN, Uplink: &lab.Uplink{}, YAML: "sdn: {local_controller: 10.0.0.3}"},
		},
		Links: lab.Links("hub-near-far"), Clients: []lab.Client{{Name: "laptop", Router: "hub"}}, Fast: true,
	})
	far := l.Node("far")
	labtest.Must(t, l.CA.Save(far.Dir+"/ca"))
	_, err := far.Run("olsdn", "pki", "issue", "controller", far.Dir+"/controller", "--ca", far.Dir+"/ca")
	labtest.Must(t, err)
	shared, err := os.ReadFile(far.ConfigPath())
	labtest.Must(t, err)
	labtest.Must(t, os.WriteFile(far.ConfigPath(), fmt.Appendf(shared, "\ncontroller: {identity: %s/controller, state: /run/store}\n", far.Dir), 0o600))
	_, err = far.Spawn("controller", "olsdn", "controller", "-f", far.ConfigPath())
	labtest.Must(t, err)

	labtest.Must(t, l.Node(lab.Internet).ServeDownloads())
	labtest.Converge(t, l)
	awaitLog(t, l.Node("hub"), "controller found", 1)
	for _, gateway := range []*lab.Node{far, l.Node("near")} {
		labtest.Eventually(t, switchPatience, func() error {
			if d := fetchOver(t, l.Node("laptop"), l.Node(lab.Internet)); d.SeenAs != gateway.UplinkAddr() {
				return fmt.Errorf("a flow left by %v, not by %s", d.SeenAs, gateway.Name)
			}
			return nil
		})
	}
}

func TestUplinkWithoutADefaultRouteIsNamed(t *testing.T) {
	t.Parallel()
	_, _, s, _ := startLine(t, func(sc *lab.Scenario) { sc.Routers[1].Uplink = &lab.Uplink{} })
	if log := s.Log(); strings.Contains(log, "gateway.uplink") {
		t.Errorf("a good uplink is complained of: %s", log)
	}
	for _, step := range []struct{ script, logged string }{
		{"ip route del default", "no default route leaves by it"},
		{"ip route add default dev wan0 table 7", "gateway.uplink has a default route now"},
		{"ip link del wan0", "there is no such interface"},
	} {
		labtest.Sh(t, s, step.script)
		awaitLog(t, s, step.logged, 1)
	}
}

func TestControllersRouteEndsWithSDN(t *testing.T) {
	t.Parallel()
	_, a, s, _ := startLine(t, func(sc *lab.Scenario) { sc.Routers[1].YAML = "sdn: {local_controller: 10.0.254.1}" })
	awaitRoute := func(want bool) {
		t.Helper()
		labtest.Eventually(t, switchPatience, func() error {
			if route := labtest.Sh(t, a, "ip route show 10.0.254.1/32"); strings.Contains(route, "via") != want {
				return fmt.Errorf("the route to the controller is %q", route)
			}
			return nil
		})
	}
	awaitRoute(true)
	s.Router.WholeYAML = fmt.Sprintf("olsr: {import: %q}\n", s.Dir+"/olsrd.conf")
	labtest.Must(t, s.WriteConfig())
	labtest.Must(t, s.Signal(syscall.SIGHUP))
	awaitRoute(false)
}

package policies

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestSwitchingLosesNoPacket(t *testing.T) {
	t.Parallel()
	m := startMesh(t)
	pingers := m.ping(t)
	m.awaitOutput(t, "4 of 4 flows would move", "try", "link-cost", m.shunShort())
	t.Log(m.policy(t, "try", "link-cost", m.shunShort()))
	m.awaitOnLongWay(t, 0)
	for _, step := range []struct {
		args []string
		long int
	}{
		{[]string{"set", "routing", "fewest-intersections"}, 2},
		{[]string{"set", "link-cost", m.shunShort()}, 4},
		{[]string{"set", "routing", "fewest-hops"}, 4},
		{[]string{"set", "link-cost", "-etx"}, 0},
		{[]string{"rollback", "link-cost"}, 4},
		{[]string{"set", "link-cost", "default"}, 0},
	} {
		t.Log(step.args)
		m.policy(t, append([]string{step.args[0], "--"}, step.args[1:]...)...)
		m.awaitOutput(t, allConfirmed, "show")
		m.awaitOnLongWay(t, step.long)
	}
	m.awaitLog(t, "controller", "the policy link-cost has failed, so the default is in force")

	m.policy(t, "set", "class-rule", fmt.Sprintf(`src == "%v" ? "high" : ""`, m.Node("client1").Addr))
	m.policy(t, "set", "priority", "multiple-priorities")
	for _, router := range []string{"west", "waypoint", "east"} {
		m.awaitLog(t, router, "policy=multiple-priorities")
	}
	m.awaitTraffic(t, "west", highQueue)
	m.awaitOutput(t, "2 of ", "try", "class-rule", "default")
	wantNoLoss(t, pingers)
}

func TestUploads(t *testing.T) {
	t.Parallel()
	m := startMesh(t)
	t.Run("bad ones are refused with their position", m.checkRefusals)
	t.Run("a gateway score chooses, and falls back", m.checkGatewayScore)
	t.Run("one outlives the controller, and its path is repaired with none", m.checkRestartAndRepair)
}

func (m mesh) checkRefusals(t *testing.T) {
	before := m.policy(t, "show")
	file := filepath.Join(m.Node("controller").Dir, "cost.expr")
	labtest.Must(t, os.WriteFile(file, []byte("\ufeffetx *\r\n  radio\r\n"), 0o600))
	for want, args := range map[string][]string{
		"cost.expr:2:3: this is true or false, but a number is needed": {"set", "link-cost", "--file", file},
		"link-cost:1:4097: the expression is longer":                   {"set", "link-cost", strings.Repeat("1+", 40000) + "1"},
		"link-cost:1:113: the expression has more than":                {"set", "link-cost", strings.Repeat("1+", 200) + "1"},
		"gateway-score:1:5: sum is not allowed":                        {"try", "gateway-score", "1 + sum(1..99999999999, #)"},
		"class-rule:1:7: the result must be one of":                    {"set", "class-rule", `tcp ? "urgent" : ""`},
		"unknown routing policy":                                       {"set", "routing", "fastest"},
		"Put -- before a value":                                        {"set", "gateway-score", "-flows"},
		"no earlier value":                                             {"rollback", "priority"},
		"needs an admin's certificate":                                 {"set", "routing", "capacity", "--controller", "http://127.0.0.1:6981"},
	} {
		if output, err := m.olsdn(args...); err == nil || !strings.Contains(output, want) {
			t.Errorf("got %.300q, want a refusal with %q", output, want)
		}
	}
	if after := m.policy(t, "show"); strings.Split(after, "Confirmed")[0] != strings.Split(before, "Confirmed")[0] {
		t.Errorf("the policies have changed:\n%s", after)
	}
}

func (m mesh) checkGatewayScore(t *testing.T) {
	labtest.Must(t, m.Node(lab.Internet).ServeDownloads())
	// Several in a row, since gateways that take turns would each have one.
	awaitGateway := func(name string) {
		t.Helper()
		labtest.Eventually(t, labtest.Patience, func() error {
			for range 4 {
				d, err := m.Node("client3").Download(t.Context(), lab.InternetAddr, 1)
				if err != nil {
					return err
				}
				if d.SeenAs != m.Node(name).UplinkAddr() {
					return fmt.Errorf("a flow left by %v, not by %s", d.SeenAs, name)
				}
			}
			return nil
		})
	}
	for _, name := range []string{"waypoint", "east"} {
		m.policy(t, "set", "gateway-score", fmt.Sprintf(`gateway == "%v" ? 2 : 1`, m.Node(name).Addr))
		awaitGateway(name)
	}
	m.policy(t, "set", "gateway", " Round-Robin")
	m.policy(t, "set", "gateway-score", "1 / (sport - sport)")
	awaitFailure := func() error {
		_, err := m.Node("client3").Download(t.Context(), lab.InternetAddr, 1)
		if output := m.policy(t, "show", "gateway-score"); err == nil && !strings.Contains(output, "the result is +Inf") {
			return fmt.Errorf("no failure in %q", output)
		}
		return err
	}
	labtest.Eventually(t, labtest.Patience, awaitFailure)
	m.policy(t, "rollback", "gateway-score")
	awaitGateway("east")
}

func (m mesh) checkRestartAndRepair(t *testing.T) {
	m.policy(t, "set", "link-cost", m.shunShort())
	m.Node("controller").Kill()
	labtest.Must(t, m.Node("controller").Start())
	pingers := m.ping(t)
	m.awaitOnLongWay(t, 4)

	labtest.Must(t, m.Isolate("waypoint", true)) // and the controller behind it
	cut := time.Now()
	for _, p := range pingers {
		labtest.Eventually(t, labtest.Patience, func() error { return p.Steady(cut, 50) })
		t.Log(p.Stop())
	}
}

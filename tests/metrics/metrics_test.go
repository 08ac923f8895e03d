// Package metrics scrapes both programs in a lab, and holds the alert rules,
// the Grafana dashboard and the manual to what they serve.
package metrics

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	alerts    = "../../configs/prometheus/alerts.yaml"
	dashboard = "../../configs/grafana/olsdn.json"
	manual    = "../../docs/metrics.md"
)

var metricName = regexp.MustCompile(`\b(olsdn|process|go)_[a-z_]+`)

func read(t *testing.T, file string) string {
	text, err := os.ReadFile(file)
	labtest.Must(t, err)
	return string(text)
}

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), labtest.Program(t, "promtool"), args...)
	cmd.Stdin = strings.NewReader(input)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, output)
	}
}

func scrape(from *lab.Node, address string) (string, error) {
	client := http.Client{Transport: &http.Transport{DialContext: from.DialContext}, Timeout: labtest.Patience}
	answer, err := client.Get("http://" + address + "/metrics")
	if err != nil {
		return "", err
	}
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	if answer.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s: %s", answer.Status, body)
	}
	return string(body), err
}

// await returns the first page that has a line starting with each of want.
func await(t *testing.T, n *lab.Node, address string, want ...string) (page string) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() (err error) {
		if page, err = scrape(n, address); err != nil {
			return err
		}
		for _, line := range want {
			if !strings.Contains(page, "\n"+line) {
				return fmt.Errorf("%s lacks %q:\n%s", n.Name, line, page)
			}
		}
		return nil
	})
	return page
}

func TestBothProgramsInAMesh(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			{Name: "hub", Kind: lab.SDN, YAML: "metrics: {listen: '0.0.0.0:6984', allow: 10.0.0.2}"},
			{Name: "gw", Kind: lab.SDN, Uplink: &lab.Uplink{Rate: 8e6}, YAML: "metrics: {}\ngateway: {probe: {targets: 198.51.100.1}}"},
			{Name: "old", Kind: lab.OLSR},
		},
		Links: lab.Links("old-hub-gw"), Clients: []lab.Client{{Name: "laptop", Router: "hub"}}, Fast: true,
		Controllers: []lab.Controller{{Name: "ctl", Router: "hub", YAML: "controller: {metrics: {}}"}},
	})
	hub, gw, ctl := l.Node("hub"), l.Node("gw"), l.Node("ctl")
	const router, controller = config.DefaultRouterMetrics, config.DefaultControllerMetrics
	labtest.Converge(t, l)
	pages := []string{
		await(t, hub, router, "olsdn_sdn_switching 1\n", "olsdn_sdn_controller_connected 1\n", "olsdn_config_reload_failed 0\n",
			`olsdn_olsr_neighbors{family="ipv4"} 2`, `olsdn_olsr_routers{family="ipv4"} 3`, `olsdn_olsr_gateways{family="ipv4"} 1`,
			`olsdn_olsr_is_gateway{family="ipv4"} 0`, `olsdn_olsr_link_etx{family="ipv4",interface="wlan0",neighbor="10.0.0.2"} `),
		await(t, gw, router, `olsdn_olsr_is_gateway{family="ipv4"} 1`, `olsdn_uplink_delay_seconds{family="ipv4"} 0.`),
		await(t, ctl, controller, "olsdn_controller_steering 1\n", "olsdn_controller_sessions 2\n", "olsdn_cluster_quorum 1\n",
			`olsdn_controller_routers{kind="sdn"} 2`, `olsdn_controller_routers{kind="legacy"} 1`, `olsdn_gateway_up{gateway="10.0.0.2"} 1`,
			`olsdn_gateway_capacity_bytes_per_second{gateway="10.0.0.2",direction="down"} 1000000`+"\n"),
	}

	t.Run("promtool accepts them", func(t *testing.T) {
		for _, page := range pages {
			promtool(t, page, "check", "metrics")
		}
	})
	t.Run("every metric that is named exists, and is in the manual", func(t *testing.T) {
		served := map[string]bool{}
		for _, found := range regexp.MustCompile(`(?m)^# TYPE (\S+)`).FindAllStringSubmatch(strings.Join(pages, ""), -1) {
			if served[found[1]] = true; !strings.Contains(read(t, manual), "`"+found[1]+"`") {
				t.Errorf("the manual lacks %s", found[1])
			}
		}
		for _, file := range []string{alerts, dashboard, manual} {
			for _, name := range metricName.FindAllString(read(t, file), -1) {
				if !served[name] {
					t.Errorf("%s names %s, which nothing serves", file, name)
				}
			}
		}
	})
	t.Run("only allowed hosts are answered", func(t *testing.T) {
		await(t, gw, "10.0.0.1:6984", "olsdn_build_info")
		if _, err := scrape(l.Node("old"), "10.0.0.1:6984"); err == nil || !strings.Contains(err.Error(), "403") {
			t.Errorf("a router that is not allowed got: %v", err)
		}
		if _, err := scrape(hub, "10.0.0.2:6984"); err == nil {
			t.Error("the default port is open to the mesh")
		}
	})
	t.Run("a new flow is counted", func(t *testing.T) {
		labtest.Eventually(t, labtest.Patience, func() error {
			_ = l.Node("laptop").Reach(l.Node(lab.Internet).Addr) // asking is enough
			if page, err := scrape(ctl, controller); err != nil || strings.Contains(page, "\nolsdn_controller_decisions_total 0\n") {
				return fmt.Errorf("no decision is counted: %w", err)
			}
			return nil
		})
	})
	t.Run("faults show", func(t *testing.T) {
		labtest.Must(t, os.WriteFile(hub.ConfigPath(), []byte("olsr: {nonsense: 1}\n"), 0o600))
		labtest.Must(t, hub.Signal(syscall.SIGHUP))
		labtest.Must(t, l.Cut("hub", "old"))
		ctl.Kill()
		await(t, hub, router, "olsdn_config_reload_failed 1\n", "olsdn_sdn_controller_connected 0\n", `olsdn_olsr_neighbors{family="ipv4"} 1`)
	})
}

func TestAlertRules(t *testing.T) {
	t.Parallel()
	promtool(t, "", "check", "rules", alerts)
	promtool(t, "", "test", "rules", "testdata/alerts.yaml")
}

// promtool cannot read a dashboard, so each query is dressed as a rule.
func TestDashboardQueriesParse(t *testing.T) {
	t.Parallel()
	var board struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	labtest.Must(t, json.Unmarshal([]byte(read(t, dashboard)), &board))
	rules, n := "groups:\n- name: panels\n  rules:\n", 0
	for _, panel := range board.Panels {
		for _, target := range panel.Targets {
			n++
			rules += fmt.Sprintf("  - {record: query%d, expr: %q}\n", n, strings.ReplaceAll(target.Expr, "$__rate_interval", "5m"))
		}
	}
	if n == 0 {
		t.Fatal("no queries")
	}
	file := filepath.Join(t.TempDir(), "rules.yaml")
	labtest.Must(t, os.WriteFile(file, []byte(rules), 0o600))
	promtool(t, "", "check", "rules", file)
}

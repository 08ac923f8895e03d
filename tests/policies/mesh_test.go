// Package policies tests routing policies and policies that are set at run time, with the real programs.
package policies

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const allConfirmed = "Confirmed by 3 of 3 routers"

// mesh is configs/lab/two-paths.yaml with no balancing, and with uplinks at east and at waypoint.
type mesh struct{ *lab.Lab }

func startMesh(t *testing.T) mesh {
	labtest.Program(t, "ovs-vswitchd")
	sc, err := lab.Load("../../configs/lab/two-paths.yaml")
	labtest.Must(t, err)
	fmt.Fprintf(os.Stderr, "%s: %s\n", t.Name(), sc.StandInForOlsrd())
	// The rate is that of an interface, which here serves two links and must not be the bottleneck.
	sc.Controllers[0].YAML = "controller: {priorities: {link_rate: 20Mbit}}"
	sc.Routers[1].Uplink, sc.Routers[2].Uplink = &lab.Uplink{}, &lab.Uplink{}
	// A machine that is too busy to send a HELLO or to hear its switch must not pass for a failure.
	sc.IfaceConf = "HelloValidityTime 30.0\nTcValidityTime 60.0\nHnaValidityTime 60.0"
	for i := range sc.Routers {
		if sc.Routers[i].Kind == lab.SDN {
			sc.Routers[i].YAML = "sdn: {switch_timeout: 1m, guard_delay: 10m}"
		}
	}
	m := mesh{labtest.Start(t, sc)}
	labtest.Converge(t, m.Lab)
	m.awaitOutput(t, allConfirmed, "show")
	for _, router := range []string{"west", "waypoint", "east"} {
		m.awaitTraffic(t, router, olsrQueue)
	}
	for _, client := range []string{"client1", "client2"} {
		labtest.Eventually(t, labtest.Patience, func() error { return m.Node(client).Reach(m.Node("server").Addr) })
	}
	return m
}

// olsdn runs `olsdn policy` on the controller's host, and returns all that it says.
func (m mesh) olsdn(args ...string) (string, error) {
	output, err := m.Node("controller").Run("olsdn", append([]string{"policy"}, args...)...)
	if err != nil {
		output += err.Error()
	}
	return output, err
}

func (m mesh) policy(t *testing.T, args ...string) string {
	t.Helper()
	output, err := m.olsdn(args...)
	labtest.Must(t, err)
	return output
}

func (m mesh) awaitOutput(t *testing.T, want string, args ...string) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		if output, _ := m.olsdn(args...); !strings.Contains(output, want) {
			return fmt.Errorf("olsdn policy %v says %q, want %q", args, output, want)
		}
		return nil
	})
}

func (m mesh) awaitLog(t *testing.T, node, want string) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		if !strings.Contains(m.Node(node).Log(), want) {
			return fmt.Errorf("%s has not logged %q", node, want)
		}
		return nil
	})
}

// ping starts two flows from west to east, and two back.
func (m mesh) ping(t *testing.T) (pingers []*lab.Pinger) {
	for _, client := range []string{"client1", "client2"} {
		p, err := m.Node(client).Ping(m.Node("server").Addr)
		labtest.Must(t, err)
		t.Cleanup(func() { p.Stop() })
		pingers = append(pingers, p)
	}
	return pingers
}

func wantNoLoss(t *testing.T, pingers []*lab.Pinger) {
	t.Helper()
	for _, p := range pingers {
		result := p.Stop()
		if t.Log(result); result.Lost+result.Duplicates > 0 || result.Sent == 0 {
			t.Error("packets were lost or duplicated")
		}
	}
}

// forwarded is for a legacy router, whose kernel counts all that it sends on.
func (m mesh) forwarded(t *testing.T, router string) *netlink.LinkStatistics {
	link, err := m.Node(router).Netlink.LinkByName("wlan0")
	labtest.Must(t, err)
	return link.Attrs().Statistics
}

// awaitOnLongWay waits until so many of ping's four flows go by down, and the others by short.
func (m mesh) awaitOnLongWay(t *testing.T, flows int) {
	t.Helper()
	sent := func(router string) float64 { return float64(m.forwarded(t, router).TxPackets) }
	labtest.Eventually(t, labtest.Patience, func() error {
		short, long := sent("short"), sent("down")
		time.Sleep(500 * time.Millisecond)
		short, long = sent("short")-short, sent("down")-long
		if got := 4 * long / (short + long); short+long < 50 || int(got+0.5) != flows {
			return fmt.Errorf("%v packets take the short way and %v the long, want %d of 4 flows there", short, long, flows)
		}
		return nil
	})
}

func (m mesh) shunShort() string {
	return fmt.Sprintf(`to == "%v" ? 100 : etx`, m.Node("short").Addr)
}

// The HTB classes of OLSR's own packets, and of "high" under the policy multiple-priorities.
const olsrQueue, highQueue = "10", "23"

func (m mesh) awaitTraffic(t *testing.T, router, queue string) {
	t.Helper()
	link, err := m.Node(router).Netlink.LinkByName("wlan0")
	labtest.Must(t, err)
	used := regexp.MustCompile(`class htb \w+:` + queue + ` .*\n Sent [1-9]`)
	labtest.Eventually(t, labtest.Patience, func() error {
		output, err := m.Node(router).Sh(fmt.Sprint("tc -s class show dev olsdn-q", link.Attrs().Index))
		if err == nil && !used.MatchString(output) {
			return fmt.Errorf("nothing has passed the queue %s of %s:\n%s", queue, router, output)
		}
		return err
	})
}

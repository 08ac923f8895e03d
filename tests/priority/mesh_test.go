// Package priority tests classes, queues and marks with the real programs.
package priority

import (
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/demo"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	patience = 2 * time.Minute

	linkRate   = 10 * lab.Mbit
	uplinkRate = 20 * lab.Mbit

	// The ports of the standing classes, and one of none.
	voicePort, highPort, normalPort, lowPort = 5004, 5005, 5006, 5007
	// clientsMark is the DSCP by which a client may ask for high.
	clientsMark = 26
)

func priorities(policy string) string {
	return fmt.Sprintf(`controller:
  priorities:
    policy: %s
    shares: {realtime: 1, high: 5, normal: 3, low: 2}
    link_rate: %v
    classes:
      - {priority: high, dscp: [AF31]}
      - {priority: realtime, protocol: udp, ports: [%d]}
      - {priority: high, addresses: [192.168.0.0/16, "fd00::/8"], ports: [%d]}
      - {priority: low, ports: [%d-5010]}
`, policy, linkRate, voicePort, highPort, lowPort)
}

// mesh is a line with a legacy router in the middle. Flows between the laptop
// and the server cross it as they are, and Internet flows in a tunnel.
//
//	laptop - home - relay - gate = Internet
//	                       /    \
//	                  server    controller
type mesh struct {
	*lab.Lab
	laptop, home, relay, gate, server, controller, internet *lab.Node
}

func startMesh(t *testing.T, change func(*lab.Scenario)) mesh {
	labtest.Program(t, "ovs-vswitchd")
	legacy, description := demo.LegacyKind()
	fmt.Fprintf(os.Stderr, "%s: the legacy router is %s\n", t.Name(), description)
	const calm = "sdn: {switch_timeout: 1m, guard_delay: 10m}"
	sc := lab.Scenario{
		Routers: []lab.Router{
			{Name: "home", Kind: lab.SDN, YAML: calm},
			{Name: "relay", Kind: legacy},
			{Name: "gate", Kind: lab.SDN, YAML: calm, Uplink: &lab.Uplink{Rate: uplinkRate}},
		},
		Links:       []lab.Link{{A: "home", B: "relay", Rate: linkRate}, {A: "relay", B: "gate", Rate: linkRate}},
		Clients:     []lab.Client{{Name: "laptop", Router: "home"}, {Name: "server", Router: "gate"}},
		Controllers: []lab.Controller{{Name: "controller", Router: "gate", YAML: priorities("single-priority")}},
		Fast:        true,
	}
	change(&sc)
	l := labtest.Start(t, sc)
	m := mesh{l, l.Node("laptop"), l.Node("home"), l.Node("relay"), l.Node("gate"), l.Node("server"), l.Node("controller"), l.Node(lab.Internet)}
	labtest.Converge(t, l)
	for _, n := range []*lab.Node{m.home, m.gate} {
		awaitLog(t, n, "controller found")
		awaitLog(t, n, "the switch has the interface")
		awaitQueues(t, n)
	}
	return m
}

// way is a sender, and an address of a receiver.
type way struct {
	from, to *lab.Node
	addr     netip.Addr
}

func (m mesh) inMesh() way { return way{m.laptop, m.server, m.server.Addr} }

func (m mesh) toInternet(from *lab.Node) way {
	if m.Scenario.IPv6 {
		return way{from, m.internet, lab.InternetAddr6}
	}
	return way{from, m.internet, lab.InternetAddr}
}

func (w way) at(port uint16) string { return netip.AddrPortFrom(w.addr, port).String() }

func awaitLog(t *testing.T, n *lab.Node, text string) {
	t.Helper()
	labtest.Eventually(t, patience, func() error {
		if !strings.Contains(n.Log(), text) {
			return fmt.Errorf("%s has not logged %q", n.Name, text)
		}
		return nil
	})
}

// awaitSh waits until a script succeeds.
func awaitSh(t *testing.T, n *lab.Node, script string) {
	t.Helper()
	labtest.Eventually(t, patience, func() error { _, err := n.Sh(script); return err })
}

// awaitQueues waits until the router's own OLSR packets pass through its queue.
func awaitQueues(t *testing.T, n *lab.Node) {
	t.Helper()
	before := queues(n, queueOf(t, n, "wlan0"))[linkClass].packets
	labtest.Eventually(t, patience, func() error {
		if now := queues(n, queueOf(t, n, "wlan0"))[linkClass].packets; now == before || now == 0 {
			return fmt.Errorf("nothing passes the first queue of %s", n.Name)
		}
		return nil
	})
}

func queueOf(t *testing.T, n *lab.Node, device string) string {
	link, err := n.Netlink.LinkByName(device)
	labtest.Must(t, err)
	return fmt.Sprint("olsdn-q", link.Attrs().Index)
}

// The classes of docs/priorities.md.
const (
	linkClass, controlClass                         = "10", "11"
	realtimeClass, highClass, normalClass, lowClass = "12", "13", "14", "15"
	sharedHighClass                                 = "23"
)

type counts struct{ packets, dropped int }

var classCounts = regexp.MustCompile(`class htb \w+:(\w+) .*\n Sent \d+ bytes (\d+) pkt \(dropped (\d+)`)

// queues returns the counters of each class. A device that is not there has none.
func queues(n *lab.Node, device string) map[string]counts {
	out, _ := n.Sh("tc -s class show dev " + device)
	found := map[string]counts{}
	for _, match := range classCounts.FindAllStringSubmatch(out, -1) {
		packets, _ := strconv.Atoi(match[2])
		dropped, _ := strconv.Atoi(match[3])
		found[match[1]] = counts{packets, dropped}
	}
	return found
}

// upsets watches for lost sessions and lost routes, until check is called.
func (m mesh) upsets(t *testing.T) (check func()) {
	sessions := func() int {
		return strings.Count(m.controller.Log(), "router joined") + strings.Count(m.controller.Log(), "router left")
	}
	before, deleted := sessions(), make(chan lab.RouteEvent, 1)
	for _, n := range m.Routers() {
		labtest.Must(t, n.WatchRoutes(func(e lab.RouteEvent) {
			if e.Deleted {
				select {
				case deleted <- e:
				default:
				}
			}
		}))
	}
	return func() {
		t.Helper()
		if sessions() != before {
			t.Errorf("a session with the controller was lost:\n%s", m.controller.Log())
		}
		if len(deleted) > 0 {
			t.Errorf("the route %v was lost", (<-deleted).Route)
		}
	}
}

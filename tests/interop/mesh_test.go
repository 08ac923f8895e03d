// Package interop runs olsdnd among unmodified olsrd routers.
package interop

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

var must = labtest.Must

const (
	rfcMode = "LinkQualityLevel 0\n"
	etxFF   = "LinkQualityAlgorithm \"etx_ff\"\n"
	etxEth  = "LinkQualityAlgorithm \"etx_ffeth\"\n"
)

// twelve is a mesh in which the routers named o run olsrd, and those named n
// the given kind. Each kind borders on both, on radios and on cables.
//
//	o1 - n1 - o2 - o3
//	|    |         ||
//	n2 - o4 = n3 - n4
//	|         |    |
//	n5 = o5 - o6 - n6
func twelve(kind lab.Kind) lab.Scenario {
	sc := lab.Scenario{
		Routers: slices.Concat(lab.Routers(lab.Olsrd, "o1 o2 o3 o4 o5 o6"), lab.Routers(kind, "n1 n2 n3 n4 n5 n6")),
		Links:   lab.Links("o1-n1-o2-o3 o1-n2-n5 n1-o4-n2 o6-n3-n4-n6-o6-o5"),
	}
	for _, ends := range [][2]string{{"o3", "n4"}, {"o4", "n3"}, {"n5", "o5"}} {
		sc.Links = append(sc.Links, lab.Link{A: ends[0], B: ends[1], Medium: lab.Cable})
		for i, r := range sc.Routers {
			if slices.Contains(ends[:], r.Name) {
				sc.Routers[i].Interfaces = []lab.Interface{{Name: "wlan0"}, {Name: "eth0", Conf: `Mode "ether"`}}
			}
		}
	}
	for i := 0; i < len(sc.Routers); i += 3 {
		sc.Routers[i].HNA = []string{fmt.Sprintf("172.16.%d.0/24", i), fmt.Sprintf("172.17.0.%d/32", i+1)}
	}
	return sc
}

// five is a ring with a second interface and an HNA on each kind.
func five(ipv6 bool) lab.Scenario {
	sc := lab.Scenario{
		IPv6:    ipv6,
		Routers: slices.Concat(lab.Routers(lab.Olsrd, "o1 o2"), lab.Routers(lab.OLSR, "n1 n2 n3")),
		Links:   append(lab.Links("n1-n2-o1-n3-o2"), lab.Link{A: "o2", B: "n1", Medium: lab.Cable}),
	}
	sc.Routers[0].HNA = []string{"172.16.1.0/24", "fd02:1::/64"}
	sc.Routers[4].HNA = []string{"172.16.2.0/24", "fd02:2::/48"}
	return sc
}

// start runs a scenario with short timers and jsoninfo, and captures every mesh interface from the first packet.
func start(t *testing.T, sc lab.Scenario, conf string) (*lab.Lab, recording) {
	sc.Fast, sc.Conf = true, conf
	for i, r := range sc.Routers {
		sc.Routers[i].Conf += labtest.JSONInfoConf(t, r.Kind, sc.IPv6)
		sc.Routers[i].Manual = true
	}
	l := labtest.Start(t, sc)
	captures := record(t, l)
	for _, n := range l.Routers() {
		must(t, n.Start())
	}
	return l, captures
}

// prices gives the cost of a clean link of each medium.
type prices map[lab.Medium]int

var hops = prices{lab.Radio: 1, lab.Cable: 1}

// distances returns the least cost from one router to each, by Bellman and Ford's method.
func (p prices) distances(l *lab.Lab, from *lab.Node) map[*lab.Node]int {
	distance := map[*lab.Node]int{from: 0}
	for range l.Routers() {
		for n, d := range distance {
			for _, next := range n.Neighbours() {
				if old, known := distance[next.Node]; !known || d+p[next.Local.Medium] < old {
					distance[next.Node] = d + p[next.Local.Medium]
				}
			}
		}
	}
	return distance
}

func (p prices) cost(l *lab.Lab, path []string) (total int) {
	for i := 1; i < len(path); i++ {
		for _, next := range l.Node(path[i-1]).Neighbours() {
			if next.Node.Name == path[i] {
				total += p[next.Local.Medium]
			}
		}
	}
	return total
}

// latecomer names a router that is there only to cause a change.
const latecomer = "late"

func judged(l *lab.Lab) []*lab.Node {
	return slices.DeleteFunc(l.Routers(), func(n *lab.Node) bool { return n.Name == latecomer })
}

// wrongRoutes follows the kernels' routes from every router to every address.
func wrongRoutes(t *testing.T, l *lab.Lab, p prices) (wrong []error) {
	tables, err := l.Tables()
	must(t, errors.Join(err, l.Crashed()))
	for _, from := range judged(l) {
		distance := p.distances(l, from)
		for _, to := range judged(l) {
			least := distance[to]
			for _, addr := range to.Addrs() {
				path, err := tables.Trace(from, addr)
				if err != nil {
					wrong = append(wrong, fmt.Errorf("%s to %v: %w", from.Name, addr, err))
				} else if cost := p.cost(l, path); cost != least {
					wrong = append(wrong, fmt.Errorf("%s to %v: %v costs %d, not %d", from.Name, addr, path, cost, least))
				}
			}
		}
	}
	return wrong
}

func eventually(t *testing.T, condition func() error) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		err := condition()
		if err != nil {
			time.Sleep(400 * time.Millisecond) // these conditions read whole meshes
		}
		return err
	})
}

func checkShortest(t *testing.T, l *lab.Lab, p prices) {
	t.Helper()
	eventually(t, func() error { return errors.Join(wrongRoutes(t, l, p)...) })
}

func checkPings(t *testing.T, l *lab.Lab) {
	t.Helper()
	for _, from := range judged(l) {
		for _, to := range judged(l) {
			for _, addr := range to.Addrs() {
				labtest.Eventually(t, labtest.Patience, func() error { return from.Reach(addr) })
			}
		}
	}
}

type neighbour struct {
	IPAddress               netip.Addr
	IsMultiPointRelay       bool
	MultiPointRelaySelector bool
}

func neighbourEntry(of, about *lab.Node) (neighbour, error) {
	var answer struct{ Neighbors []neighbour }
	err := labtest.JSONInfo(of, "/neighbors", &answer)
	for _, entry := range answer.Neighbors {
		if entry.IPAddress == about.Addr {
			return entry, nil
		}
	}
	return neighbour{}, errors.Join(err, fmt.Errorf("%s does not list %s", of.Name, about.Name))
}

// checkMPR asks both daemons. The relay must be the selector's only way to some two-hop neighbour.
func checkMPR(t *testing.T, l *lab.Lab, selector, relay string) {
	t.Helper()
	eventually(t, func() error {
		chosen, err := neighbourEntry(l.Node(selector), l.Node(relay))
		if err != nil {
			return err
		}
		chooser, err := neighbourEntry(l.Node(relay), l.Node(selector))
		if err == nil && (!chosen.IsMultiPointRelay || !chooser.MultiPointRelaySelector) {
			return fmt.Errorf("%s has %s as MPR: %v; the latter knows: %v", selector, relay, chosen.IsMultiPointRelay, chooser.MultiPointRelaySelector)
		}
		return err
	})
}

func TestMixedMesh(t *testing.T) {
	t.Parallel()
	hostAddrs := twelve(lab.OLSR)
	hostAddrs.HostAddrs = true
	for name, test := range map[string]struct {
		scenario lab.Scenario
		conf     string
		prices   prices
	}{
		"etx_ff":    {twelve(lab.OLSR), etxFF, hops},
		"etx_ffeth": {hostAddrs, etxEth, prices{lab.Radio: 10, lab.Cable: 1}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l, captures := start(t, test.scenario, test.conf)
			checkShortest(t, l, test.prices)
			checkPings(t, l)
			checkMPR(t, l, "o2", "n1")
			checkMPR(t, l, "n1", "o2")

			must(t, l.Cut("n1", "o2"))
			checkShortest(t, l, test.prices)
			must(t, l.Node("n3").Stop()) // for its goodbye
			captures.check(t)
		})
	}
}

func TestOtherMetricsAndIPv6(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		ipv6 bool
		conf string
	}{
		"etx_float":      {false, "LinkQualityAlgorithm \"etx_float\"\n"},
		"etx_fpm":        {false, "LinkQualityAlgorithm \"etx_fpm\"\n"},
		"IPv6 etx_ff":    {true, etxFF},
		"IPv6 etx_ffeth": {true, etxEth},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l, captures := start(t, five(test.ipv6), test.conf)
			checkShortest(t, l, hops)
			checkPings(t, l)
			checkMPR(t, l, "o1", "n3")
			checkMPR(t, l, "n3", "o1")
			captures.check(t)
		})
	}
}

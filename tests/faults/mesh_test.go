package faults

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/o2o"
)

// disk is a small file system of each olsdnd's own, with all the files that it writes.
const disk = "/run/disk"

// prepare builds a lab whose olsdnd routers write to disk, and starts no daemon.
// Its legacy routers run olsrd if there is one.
func prepare(t *testing.T, sc lab.Scenario) *lab.Lab {
	t.Helper()
	sc.Fast = true
	t.Log(sc.StandInForOlsrd())
	for i := range sc.Routers {
		r := &sc.Routers[i]
		if r.Manual = true; r.Kind != lab.Olsrd {
			r.Conf += fmt.Sprintf("LockFile %q\n", disk+"/lock")
			r.YAML += fmt.Sprintf("olsr: {state_file: %s/state}\n", disk)
			r.Args = []string{"-pidfile", disk + "/pid"}
		}
	}
	for i := range sc.Controllers {
		sc.Controllers[i].Manual = true
	}
	l := labtest.Start(t, sc)
	for _, n := range l.Routers() {
		labtest.Sh(t, n, fmt.Sprintf("mkdir %[1]s; mount -t tmpfs -o size=64k disk %[1]s", disk))
	}
	return l
}

func startAll(t *testing.T, l *lab.Lab) {
	t.Helper()
	for _, n := range l.Nodes() {
		if len(n.Ifaces) > 0 || n.Controller != nil {
			labtest.Must(t, n.Start())
		}
	}
	awaitSound(t, l)
}

// line is a - s - b, where s has SDN on and the others are legacy routers.
func line() lab.Scenario {
	return lab.Scenario{
		Routers: []lab.Router{{Name: "a", Kind: lab.Olsrd}, {Name: "s", Kind: lab.SDN}, {Name: "b", Kind: lab.Olsrd}},
		Links:   lab.Links("a-s-b"),
	}
}

func startLine(t *testing.T) (l *lab.Lab, a, s, b *lab.Node) {
	t.Helper()
	l = prepare(t, line())
	startAll(t, l)
	return l, l.Node("a"), l.Node("s"), l.Node("b")
}

// village has every kind of router, and two ways to everywhere.
//
//	client - home - old1 - gw1 - controller
//	          |      |      |
//	         gw2 - plain - old2
func village() lab.Scenario {
	return lab.Scenario{
		Routers: []lab.Router{
			{Name: "home", Kind: lab.SDN}, {Name: "plain", Kind: lab.OLSR},
			{Name: "gw1", Kind: lab.SDN, Uplink: &lab.Uplink{}}, {Name: "gw2", Kind: lab.SDN, Uplink: &lab.Uplink{}},
			{Name: "old1", Kind: lab.Olsrd}, {Name: "old2", Kind: lab.Olsrd},
		},
		Links:   lab.Links("home-old1-gw1-old2-plain-gw2-home old1-plain"),
		Clients: []lab.Client{{Name: "client", Router: "home"}},
		Controllers: []lab.Controller{
			{Name: "controller", Router: "gw1", YAML: "controller: {gateway_policy: round-robin}"},
		},
	}
}

// awaitSound waits until nothing shows of any fault.
func awaitSound(t *testing.T, l *lab.Lab) {
	t.Helper()
	labtest.Eventually(t, 2*labtest.Patience, func() error {
		respawnOlsrd(t, l)
		labtest.Must(t, l.Crashed())
		return sound(l)
	})
}

// respawnOlsrd stands in for its service manager. Some runs of faults crash it.
func respawnOlsrd(t *testing.T, l *lab.Lab) {
	t.Helper()
	for _, n := range l.Routers() {
		if n.Router.Kind == lab.Olsrd && !n.Daemon().Running() {
			t.Logf("%s: olsrd has crashed, and is started again: %v", n.Name, n.Daemon().Wait(labtest.Patience))
			labtest.Must(t, n.Start())
		}
	}
}

// sound holds if the kernels' routes lead everywhere without a loop, each
// switch's rules say the same, and all pairs reach each other.
func sound(l *lab.Lab) error {
	if err := l.Converged(); err != nil {
		return err
	}
	for _, n := range l.Routers() {
		if n.Router.Kind != lab.SDN {
			continue
		}
		if err := errors.Join(labtest.RulesEqualRoutes(n), rulesKnowNeighbours(n)); err != nil {
			return fmt.Errorf("%s: %w", n.Name, err)
		}
	}
	for _, from := range l.Routers() {
		for _, to := range l.Routers() {
			if err := from.Reach(to.Addr); err != nil {
				return err
			}
		}
	}
	return nil
}

// rulesKnowNeighbours holds if the switch forwards to each neighbour's present MAC.
func rulesKnowNeighbours(n *lab.Node) error {
	rules, err := labtest.SwitchRules(n, labtest.InTable(o2o.NextHopTable))
	if err != nil {
		return err
	}
	for _, neighbour := range n.Neighbours() {
		link, err := neighbour.Node.Netlink.LinkByName(neighbour.Remote.Name)
		if err != nil {
			return err
		}
		rewrite := fmt.Sprintf("set_field:%v->eth_dst", link.Attrs().HardwareAddr)
		if !slices.ContainsFunc(rules, func(r string) bool { return strings.Contains(r, rewrite) }) {
			return fmt.Errorf("no rule forwards to %s with %s", neighbour.Node.Name, rewrite)
		}
	}
	return nil
}

// awaitNoDuplicates allows for packets that waited somewhere. A loop or a second forwarder lasts.
func awaitNoDuplicates(t *testing.T, from, to *lab.Node) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		if result := labtest.PingDuring(t, from, to.Addr, func() {}); result.Duplicates > 0 {
			return fmt.Errorf("from %s to %s: %v", from.Name, to.Name, result)
		}
		return nil
	})
}

// fetch downloads a little from the Internet, and returns the uplink that it came by.
func fetch(ctx context.Context, l *lab.Lab) (netip.Addr, error) {
	const size, limit = 20 << 10, 3 * time.Second
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	d, err := l.Node("client").Download(ctx, lab.InternetAddr, size)
	if err != nil {
		return netip.Addr{}, err
	}
	defer d.Stop() //nolint:errcheck // Wait has told.
	return d.SeenAs, d.Wait(limit)
}

// awaitSteering waits until flows come by both of the village's gateways. OLSR
// takes only the nearer, so the controller's paths must be in every switch.
func awaitSteering(t *testing.T, l *lab.Lab) {
	t.Helper()
	seen := map[netip.Addr]bool{}
	labtest.Eventually(t, labtest.Patience, func() error {
		uplink, err := fetch(t.Context(), l)
		if err != nil {
			return err
		}
		if seen[uplink] = true; len(seen) < 2 {
			return fmt.Errorf("all flows come by %v", uplink)
		}
		return nil
	})
}

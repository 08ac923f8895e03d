// Package multicast tests streams and their trees with the real programs.
package multicast

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/client"
	"github.com/olsdn/olsdn/internal/demo"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/sdn/api"
)

const socket = "/run/olsdn/controller.sock"

// mesh has the legacy routers relay, old and far. The ways part at an SDN router, and again at a legacy one.
//
//	camera - home - relay - fork - east - ann, bob
//	          |              | \
//	     controller      guest  old - west - cat
//	                               \
//	                                far - north - dan
type mesh struct {
	*lab.Lab
	admin *client.Client
	group netip.Addr
	flow  string
}

func startMesh(t *testing.T, ipv6 bool) *mesh {
	labtest.Program(t, "ovs-vswitchd")
	legacy, description := demo.LegacyKind()
	fmt.Fprintf(os.Stderr, "%s: the legacy routers are %s\n", t.Name(), description)
	sc := lab.Scenario{
		Routers:     lab.Routers(lab.SDN, "home fork east west north"),
		Links:       lab.Links("home-relay-fork-east fork-old-west old-far-north"),
		Controllers: []lab.Controller{{Name: "controller", Router: "home", YAML: "controller: {balance: {link_rate: 1Gbit}}"}},
		IPv6:        ipv6,
		Fast:        true,
		// A machine that is too busy to send a HELLO in time must not lose a neighbour.
		IfaceConf: "HelloValidityTime 60.0\nTcValidityTime 120.0\nHnaValidityTime 120.0",
	}
	if legacy != lab.Olsrd {
		// With hop counts the tree need not wait for link qualities to settle.
		sc.Conf = "LinkQualityLevel 0\nUseHysteresis no"
	}
	sc.Routers = append(sc.Routers, lab.Routers(legacy, "relay old far")...)
	unprobed := "olsr: {probe_interval: off}\n"
	if ipv6 {
		unprobed = strings.Replace(unprobed, "olsr", "olsr6", 1)
	}
	for i, r := range sc.Routers {
		sc.Routers[i].YAML = map[lab.Kind]string{lab.OLSR: unprobed, lab.SDN: unprobed + "sdn: {switch_timeout: 1m, guard_delay: 10m}"}[r.Kind]
	}
	for _, pair := range strings.Fields("camera@home guest@fork ann@east bob@east cat@west dan@north stranger@old") {
		name, router, _ := strings.Cut(pair, "@")
		sc.Clients = append(sc.Clients, lab.Client{Name: name, Router: router})
	}
	m := &mesh{Lab: labtest.Start(t, sc), group: netip.MustParseAddr("239.129.2.3")}
	if ipv6 {
		m.group = netip.MustParseAddr("ff15::1234")
	}
	labtest.Converge(t, m.Lab)
	labtest.Eventually(t, labtest.Patience, func() error {
		for _, n := range m.Routers() {
			if n.Router.Kind == lab.SDN && !strings.Contains(n.Log(), "controller found") {
				return fmt.Errorf("%s has no controller", n.Name)
			}
		}
		return nil
	})
	var err error
	m.admin, err = client.New(m.Node("controller").Path(socket), "")
	labtest.Must(t, err)
	return m
}

func (m *mesh) addrs(names string) (list []netip.Addr) {
	for _, name := range strings.Fields(names) {
		list = append(list, m.Node(name).Addr)
	}
	return list
}

// lease asks for the stream, again while the controller has yet to see the whole mesh.
func (m *mesh) lease(t *testing.T, receivers string) {
	labtest.Eventually(t, labtest.Patience, func() error {
		flow, err := m.admin.Add(t.Context(), client.Request{
			Src: m.Node("camera").Addr, Dst: m.group, Receivers: m.addrs(receivers), Kind: "video", DurationSeconds: 3600,
		})
		m.flow = flow.ID
		return err
	})
}

func (m *mesh) join(t *testing.T, name string) {
	_, err := m.admin.Join(t.Context(), m.flow, m.Node(name).Addr)
	labtest.Must(t, err)
}

func (m *mesh) leave(t *testing.T, name string) {
	_, err := m.admin.Leave(t.Context(), m.flow, m.Node(name).Addr)
	labtest.Must(t, err)
}

// awaitTree waits until the stream is active on a tree with these edges.
func (m *mesh) awaitTree(t *testing.T, edges ...string) {
	t.Helper()
	var want [][]netip.Addr
	for _, edge := range edges {
		want = append(want, m.addrs(edge))
	}
	order := func(a, b []netip.Addr) int { return slices.CompareFunc(a, b, netip.Addr.Compare) }
	slices.SortFunc(want, order)
	labtest.Eventually(t, labtest.Patience, func() error {
		flow, err := m.admin.Get(t.Context(), m.flow)
		slices.SortFunc(flow.Tree, order)
		if err == nil && (flow.State != api.Active || fmt.Sprint(flow.Tree) != fmt.Sprint(want)) {
			err = fmt.Errorf("the stream is %s (%s) on %v, want %v", flow.State, flow.Reason, flow.Tree, want)
		}
		return err
	})
}

func (m *mesh) awaitWholeTree(t *testing.T) {
	t.Helper()
	m.awaitTree(t, "home relay fork", "fork east", "fork old west", "west old far north")
}

// radioBytes reads what a router's radio has sent.
func (m *mesh) radioBytes(t *testing.T, router string) float64 {
	link, err := m.Node(router).Netlink.LinkByName("wlan0")
	labtest.Must(t, err)
	return float64(link.Attrs().Statistics.TxBytes)
}

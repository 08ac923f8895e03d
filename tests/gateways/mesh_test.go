package gateways

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/sdn/controller"
)

// hubMesh has a router called hub, with the clients pc and other, and the controller if any router has SDN.
type hubMesh struct {
	*lab.Lab
	t       *testing.T
	hub, pc *lab.Node
	server  netip.Addr
}

func sdnGateway(name string, rate lab.Rate) lab.Router {
	return lab.Router{Name: name, Kind: lab.SDN, Uplink: &lab.Uplink{Rate: rate}}
}

func hubScenario(links string, routers ...lab.Router) lab.Scenario {
	return lab.Scenario{
		Fast: true, Links: lab.Links(links), Routers: append([]lab.Router{{Name: "hub", Kind: lab.SDN}}, routers...),
		Clients:     []lab.Client{{Name: "pc", Router: "hub"}, {Name: "other", Router: "hub"}},
		Controllers: []lab.Controller{{Name: "controller", Router: "hub"}},
	}
}

func startHub(t *testing.T, sc lab.Scenario) *hubMesh {
	if note := sc.StandInForOlsrd(); note != "" {
		t.Log(note)
	}
	l := labtest.Start(t, sc)
	m := &hubMesh{Lab: l, t: t, hub: l.Node("hub"), pc: l.Node("pc"), server: lab.InternetAddr}
	if sc.IPv6 {
		m.server = lab.InternetAddr6
	}
	labtest.Must(t, l.Node(lab.Internet).ServeDownloads())
	labtest.Converge(t, l)
	return m
}

func (m *hubMesh) await(condition func() error) {
	m.t.Helper()
	labtest.Eventually(m.t, labtest.Patience, condition)
}

func (m *hubMesh) open(size int64, limit time.Duration) (*lab.Download, error) {
	ctx, cancel := context.WithTimeout(m.t.Context(), limit)
	defer cancel()
	return m.pc.Download(ctx, m.server, size)
}

// downloadBy opens connections until one leaves by the gateway.
func (m *hubMesh) downloadBy(gateway string, size int64) (d *lab.Download) {
	m.t.Helper()
	m.await(func() (err error) {
		if d, err = m.open(size, 2*time.Second); err == nil && m.gatewayOf(d) != gateway {
			_ = d.Stop()
			return fmt.Errorf("a flow left by %s, not by %s", m.gatewayOf(d), gateway)
		}
		return err
	})
	return d
}

func (m *hubMesh) gatewayOf(d *lab.Download) string {
	for _, n := range m.Routers() {
		if n.Router.Uplink != nil && n.UplinkAddr() == d.SeenAs {
			return n.Name
		}
	}
	return d.SeenAs.String()
}

// shares counts the gateways of so many short connections.
func (m *hubMesh) shares(flows int) map[string]int {
	m.t.Helper()
	shares := map[string]int{}
	for range flows {
		d, err := m.open(0, labtest.Patience)
		labtest.Must(m.t, err)
		shares[m.gatewayOf(d)]++
	}
	return shares
}

// goesOn waits until each transfer has had more bytes than can have been under way.
func (m *hubMesh) goesOn(transfers ...*lab.Download) {
	m.t.Helper()
	const underWay = 200 << 10
	floors := make([]int64, len(transfers))
	for i, d := range transfers {
		floors[i] = d.Received() + underWay
	}
	for i, d := range transfers {
		m.await(func() error {
			if d.Received() < floors[i] {
				return fmt.Errorf("a transfer by %s has stalled: %w", m.gatewayOf(d), d.Wait(10*time.Millisecond))
			}
			return nil
		})
	}
}

// admin runs "olsdn gateway" beside the controller.
func (m *hubMesh) admin(args ...string) (string, error) {
	return m.Node("controller").Run("olsdn", append([]string{"gateway"}, args...)...)
}

func (m *hubMesh) awaitStatus(gateway string, want func(controller.GatewayStatus) bool) {
	m.t.Helper()
	m.await(func() error {
		var list controller.GatewayList
		text, err := m.admin("list", "--json")
		if err != nil {
			return err
		}
		labtest.Must(m.t, json.Unmarshal([]byte(text), &list))
		for _, g := range list.Gateways {
			if g.Address == m.Node(gateway).Addr && want(g) {
				return nil
			}
		}
		return fmt.Errorf("%s is not as expected in %s", gateway, text)
	})
}

// awaitNearest waits until hub's own default route leads to the gateway.
func (m *hubMesh) awaitNearest(gateway string) {
	m.t.Helper()
	m.await(func() error {
		way, err := m.hub.Trace(m.server)
		if !slices.Contains(way, gateway) {
			return errors.Join(err, fmt.Errorf("OLSR leads by %v, not by %s", way, gateway))
		}
		return nil
	})
}

// Package demo repeats the experiment of wmSDN in the lab: two gateways, with
// and without a controller, and then the death of the controller and of a
// gateway. `olsdn demo` prints what it measures, and tests/steering judges it.
package demo

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/olsdn/olsdn/configs"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/sdn/api"
)

// Setup says which of the six routers have SDN.
type Setup string

// The setups.
const (
	Plain  Setup = "plain OLSR"
	Mixed  Setup = "controller, 2 legacy routers"
	AllSDN Setup = "controller, no legacy router"
)

const (
	// patience is for what takes seconds, on a machine that may be very busy.
	patience = time.Minute
	// openLimit is shorter than TCP's first retransmission, so a flow that
	// opens within it has lost no packet of its handshake.
	openLimit = 950 * time.Millisecond
)

// LegacyKind returns real olsrd if there is one, and else olsdnd with SDN off.
func LegacyKind() (kind lab.Kind, description string) {
	if path, err := lab.FindProgram("olsrd"); err == nil {
		return lab.Olsrd, "real olsrd (" + path + ")"
	}
	return lab.OLSR, "olsdnd with SDN off, NOT real olsrd: there is none in OLSRD or PATH"
}

// Scenario returns configs/lab/wmsdn.yaml, changed to suit the setup.
func Scenario(setup Setup) (lab.Scenario, error) {
	sc, err := lab.Parse("wmsdn.yaml", configs.WmSDN)
	legacy, _ := LegacyKind()
	for i, r := range sc.Routers {
		if setup == AllSDN {
			sc.Routers[i].Kind = lab.SDN
		} else if setup == Plain || r.Kind != lab.SDN {
			sc.Routers[i].Kind = legacy
		}
	}
	if setup == Plain {
		sc.Controllers = nil
	}
	return sc, err
}

// Mesh is a lab of that scenario, ready to be measured.
type Mesh struct {
	*lab.Lab
	Hub, Near, Far *lab.Node
	Clients        []*lab.Node
}

// Prepare starts the download server, and waits until the routes are there and
// the controller, if there is one, uses both gateways.
func Prepare(ctx context.Context, l *lab.Lab) (*Mesh, error) {
	m := &Mesh{Lab: l, Hub: l.Node("hub"), Near: l.Node("near"), Far: l.Node("far")}
	for _, c := range l.Scenario.Clients {
		m.Clients = append(m.Clients, l.Node(c.Name))
	}
	if err := l.Node(lab.Internet).ServeDownloads(); err != nil {
		return nil, err
	}
	return m, m.settle(ctx)
}

func (m *Mesh) settle(ctx context.Context) error {
	if err := m.WaitConverged(ctx, patience); err != nil {
		return err
	}
	if len(m.Scenario.Controllers) == 0 {
		return lab.Wait(ctx, patience, func() error { return m.wantGateways(ctx, m.Near, m.Near) })
	}
	if err := m.awaitMode(ctx, api.Normal); err != nil {
		return err
	}
	return lab.Wait(ctx, patience, func() error { return m.balanced(ctx) })
}

// balanced returns nil if four new flows take the two gateways in turn.
func (m *Mesh) balanced(ctx context.Context) error {
	first, err := m.open(ctx)
	if err != nil {
		return err
	}
	return m.wantGateways(ctx, m.other(first), first, m.other(first))
}

func (m *Mesh) other(gateway *lab.Node) *lab.Node {
	if gateway == m.Near {
		return m.Far
	}
	return m.Near
}

// wantGateways opens a flow for each gateway given, which must be the one it takes.
func (m *Mesh) wantGateways(ctx context.Context, gateways ...*lab.Node) error {
	for _, want := range gateways {
		got, err := m.open(ctx)
		if err != nil {
			return err
		}
		if got != want {
			return fmt.Errorf("a new flow left by %s, not %s", got.Name, want.Name)
		}
	}
	return nil
}

// open makes a short connection from the last client, and returns its gateway.
func (m *Mesh) open(ctx context.Context) (*lab.Node, error) {
	ctx, stop := context.WithTimeout(ctx, openLimit)
	defer stop()
	d, err := m.Clients[len(m.Clients)-1].Download(ctx, lab.InternetAddr, 0)
	if err != nil {
		return nil, err
	}
	return m.gatewayOf(d.SeenAs), d.Stop()
}

// gatewayOf returns the gateway whose NAT gave a client this address.
func (m *Mesh) gatewayOf(seenAs netip.Addr) *lab.Node {
	if seenAs == m.Far.UplinkAddr() {
		return m.Far
	}
	return m.Near
}

// awaitMode waits until every SDN router has logged the mode as its latest.
func (m *Mesh) awaitMode(ctx context.Context, mode api.Mode) error {
	return lab.Wait(ctx, patience, func() error {
		var errs []error
		for _, n := range m.Routers() {
			if n.Router.Kind == lab.SDN && modeOf(n) != mode {
				errs = append(errs, fmt.Errorf("%s is not in %s mode", n.Name, mode))
			}
		}
		return errors.Join(errs...)
	})
}

func modeOf(n *lab.Node) api.Mode {
	log := n.Log()
	if strings.LastIndex(log, "controller found") > strings.LastIndex(log, "controller lost") {
		return api.Normal
	}
	return api.Emergency
}

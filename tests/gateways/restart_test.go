package gateways

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// farBehindRelay makes far a gateway that only a tunnel leads to.
func farBehindRelay() lab.Scenario {
	return hubScenario("hub-near hub-relay-far", sdnGateway("near", 2e6), sdnGateway("far", 2e6), lab.Router{Name: "relay", Kind: lab.Olsrd})
}

func TestFlowsKeepTheirGatewayOverReloads(t *testing.T) {
	t.Parallel()
	m := startHub(t, farBehindRelay())
	m.awaitNearest("near")
	d := m.downloadBy("far", lab.Endless)
	for name, yaml := range map[string]string{"hub": "sdn: {max_flows: 999}", "far": "gateway: {upload_capacity: 1Mbit}"} {
		n := m.Node(name)
		found := strings.Count(n.Log(), "controller found")
		n.Router.YAML = yaml
		labtest.Must(t, errors.Join(n.WriteConfig(), n.Signal(syscall.SIGHUP)))
		m.await(func() error { return logged(n.Daemon(), "controller found", found+1) })
		if strings.Contains(n.Log(), "the kernel has the mesh interfaces again") {
			t.Fatalf("%s left its flows to OLSR for a while", name)
		}
		m.goesOn(d)
	}
	labtest.Must(t, d.Stop())
}

func TestIdleFlowKeepsItsGatewayOverAStop(t *testing.T) {
	t.Parallel()
	m := startHub(t, farBehindRelay())
	m.awaitNearest("near")
	client, server := m.idleBy("far")
	labtest.Must(t, errors.Join(m.hub.Stop(), m.hub.Start()))
	labtest.Converge(t, m.Lab)
	m.awaitNearest("near")
	m.awaitGateways("far")

	// Only the switch ends a flow, and not before RFC 5382 lets a NAT do so.
	selector := fmt.Sprintf("tcp,nw_src=%v,tp_src=%d", m.pc.Addr, client.LocalAddr().(*net.TCPAddr).Port)
	rule := labtest.Sh(t, m.hub, "ovs-ofctl -OOpenFlow14 dump-flows olsdn0 "+selector)
	if !strings.Contains(rule, " idle_timeout=7440,") || strings.Contains(rule, "hard_timeout") {
		t.Errorf("the flow's rule is %s", rule)
	}
	_, err := client.Write([]byte{1})
	labtest.Must(t, errors.Join(err, readByte(server)))
}

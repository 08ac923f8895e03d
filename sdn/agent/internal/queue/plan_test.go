package queue

import (
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/api"
)

func gatewayDevices() (d devices) {
	for i, name := range []string{"wlan0", "wlan1", "wan0", "lan0", host.TunnelOut, host.TunnelIn} {
		d.links = append(d.links, &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name, Index: i + 1, Flags: net.FlagUp}})
	}
	d.links = append(d.links, &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: host.StandInName("wlan1"), Index: 7}})
	return d
}

func meshOfTwo() []string { return []string{"wlan0:1", "wlan1"} }

func TestPlan(t *testing.T) {
	cfg := Config{Uplink: "wan0", Mesh: meshOfTwo, Links: map[string]Link{"wlan0": {Send: 2e6}, "wan0": {Send: 1e6, Receive: 20e6}}}
	l, remarks := cfg.plan(gatewayDevices(), Orders{Priorities: api.Priorities{LinkRate: 10e6}})
	if remarks != nil {
		t.Error(remarks)
	}
	var got []string
	for _, h := range l.filter.hooks {
		got = append(got, fmt.Sprintf("%s:%d", h.name, l.shapers[h.queue].rate))
	}
	if want := "wlan0:1900000 wlan1:0 wan0:950000 olsdn-out:0 lan0:18000000"; strings.Join(got, " ") != want {
		t.Errorf("the filter feeds %v, want %s", got, want)
	}
	if s := l.shapers["olsdn-q2"]; s.copies != 2 || s.rate != 9.5e6 {
		t.Errorf("the port of the userspace datapath has %+v, and no copier at the mesh's rate", s)
	}
	for _, h := range l.filter.into(nil).hooks {
		if h.into != 0 {
			t.Errorf("%s feeds a queue that could not be built", h.name)
		}
	}
}

func TestPlanSaysWhatItCannotQueue(t *testing.T) {
	cfg := Config{Uplink: "wan0", Mesh: meshOfTwo, Links: map[string]Link{"lan0": {Send: 1e6}}}
	l, remarks := cfg.plan(gatewayDevices(), Orders{})
	for _, want := range []string{"wlan0 has no rate", "downloads are not queued", "names lan0, which is neither"} {
		if !strings.Contains(fmt.Sprint(remarks), want) {
			t.Errorf("%q lacks %q", remarks, want)
		}
	}
	if len(l.shapers) != 0 || len(l.filter.hooks) != 4 {
		t.Errorf("with no rate, packets must be marked and not queued: %+v", l)
	}
}

func TestAClassOrAMeshRateTurnsQueuesOn(t *testing.T) {
	for _, c := range []struct {
		rated  string
		orders api.Priorities
		want   bool
	}{
		{"wan0", api.Priorities{}, false},
		{"wlan0", api.Priorities{}, true},
		{"wan0", api.Priorities{LinkRate: 1e6}, true},
		{"wan0", api.Priorities{Classes: []api.Class{{Priority: api.Low}}}, true},
	} {
		k := keeper{Config: Config{Uplink: "wan0", Links: map[string]Link{c.rated: {Send: 1e6}}}, log: slog.New(slog.DiscardHandler)}
		if k.take(Orders{Priorities: c.orders}); k.active != c.want {
			t.Errorf("%+v: got %v", c, k.active)
		}
	}
}

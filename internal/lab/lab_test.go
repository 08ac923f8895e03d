package lab_test

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

var must = labtest.Must

func pingFor(t *testing.T, from *lab.Node, to netip.Addr, d time.Duration) lab.PingResult {
	t.Helper()
	p, err := from.Ping(to)
	must(t, err)
	time.Sleep(d)
	return p.Stop()
}

func TestFramesReachOnlyNeighbours(t *testing.T) {
	t.Parallel()
	for _, overhear := range []bool{false, true} {
		l := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a b c"), Links: lab.Links("a-b-c"), Overhear: overhear})
		a, b, c := l.Node("a"), l.Node("b"), l.Node("c")
		capture, err := c.Capture("wlan0")
		must(t, err)
		must(t, a.Reach(b.Addr))
		must(t, c.Reach(b.Addr))
		if a.Reach(c.Addr) == nil {
			t.Error("a reaches c with no route through b")
		}
		overheard := false
		for _, p := range capture.Stop() {
			if slices.Equal(p.Frame[6:12], a.Ifaces[0].MAC) {
				t.Errorf("c heard a: %x", p.Frame)
			}
			overheard = overheard || slices.Equal(p.Frame[:6], a.Ifaces[0].MAC)
		}
		if overheard != overhear {
			t.Errorf("with Overhear %v, c heard b's frames for a: %v", overhear, overheard)
		}
	}
}

func TestCutLossAndRate(t *testing.T) {
	t.Parallel()
	for _, medium := range []lab.Medium{lab.Radio, lab.Cable, lab.PointToPoint} {
		t.Run(string(medium), func(t *testing.T) {
			t.Parallel()
			l := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a b"), Links: []lab.Link{{A: "a", B: "b", Medium: medium, MTU: 1280}}})
			a, b := l.Node("a"), l.Node("b")
			iface := a.Ifaces[0].Name
			labtest.Sh(t, a, fmt.Sprintf("ip route add %v dev %s", b.Addr, iface))
			labtest.Sh(t, b, fmt.Sprintf("ip route add %v dev %s", a.Addr, iface))
			must(t, a.Reach(b.Addr))

			must(t, l.Cut("a", "b"))
			if got := pingFor(t, a, b.Addr, 300*time.Millisecond); got.Lost != got.Sent || got.LongestOutage == 0 {
				t.Errorf("cut: %v", got)
			}
			if got := labtest.Sh(t, a, "ip link show "+iface); !strings.Contains(got, "LOWER_UP> mtu 1280") {
				t.Errorf("want a carrier and MTU 1280: %s", got)
			}
			must(t, l.Restore("a", "b"))
			if got := pingFor(t, a, b.Addr, 300*time.Millisecond); got.Lost+got.Duplicates > 0 {
				t.Errorf("restored: %v", got)
			}

			must(t, l.SetRate("a", "b", 2*lab.Mbit))
			must(t, b.ServeDownloads())
			start := time.Now()
			d, err := a.Download(t.Context(), b.Addr, 250_000)
			must(t, err)
			must(t, d.Wait(labtest.Patience))
			if took := time.Since(start); took < 900*time.Millisecond {
				t.Errorf("2 Mbit crossed a link of 2 Mbit/s in %v", took)
			}

			must(t, l.SetLoss("a", "b", 0.3))
			if got := pingFor(t, a, b.Addr, 3*time.Second); got.Lost < got.Sent/10 || got.Lost > got.Sent/2 {
				t.Errorf("30 %% loss: %v", got)
			}
		})
	}
}

func TestNodesHavePrivateState(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a b")})
	a, b := l.Node("a"), l.Node("b")
	const file = "/var/run/olsdn-lab-private"
	labtest.Sh(t, a, "uname -n >"+file)
	if got, err := os.ReadFile(a.Path(file)); string(got) != "a\n" {
		t.Errorf("a's file holds %q, %v", got, err)
	}
	stat := func() error { _, err := os.Stat(file); return err }
	must(t, a.Do(stat))
	if b.Do(stat) == nil || stat() == nil {
		t.Error("a's file shows outside a")
	}
}

func TestOlsrdCarriesAClientToTheInternet(t *testing.T) {
	t.Parallel()
	for name, sc := range map[string]lab.Scenario{"subnets": {}, "host addresses": {HostAddrs: true}, "IPv6": {IPv6: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sc.Fast = true
			sc.Routers = lab.Routers(lab.Olsrd, "a b c gw")
			sc.Routers[1].HNA = []string{"172.16.0.0/24", "fd02::/64"}
			sc.Routers[3].Uplink = &lab.Uplink{Rate: 5 * lab.Mbit}
			sc.Links = []lab.Link{{A: "a", B: "b"}, {A: "b", B: "c", Medium: lab.PointToPoint}, {A: "c", B: "gw", Medium: lab.Cable}}
			sc.Clients = []lab.Client{{Name: "pc", Router: "a"}}
			sc.Controllers = []lab.Controller{{Name: "ctl", Router: "c", Manual: true}}
			l := labtest.Start(t, sc)
			labtest.Converge(t, l)
			pc, gw, internet := l.Node("pc"), l.Node("gw"), l.Node(lab.Internet)
			labtest.Eventually(t, labtest.Patience, func() error { return pc.Reach(l.Node("ctl").Addr) })

			must(t, internet.ServeDownloads())
			d, err := pc.Download(t.Context(), internet.Addr, 200_000)
			must(t, err)
			must(t, d.Wait(labtest.Patience))
			if d.SeenAs != gw.UplinkAddr() {
				t.Errorf("the server saw %v, want the gateway's %v", d.SeenAs, gw.UplinkAddr())
			}
			must(t, gw.CutUplink(true))
			if gw.Reach(internet.Addr) == nil {
				t.Error("a cut uplink answers")
			}
			must(t, gw.CutUplink(false))
			must(t, gw.Reach(internet.Addr))
			must(t, l.Node("b").Restart())
			labtest.Converge(t, l)
		})
	}
}

func TestEachNodeHasItsOwnSwitch(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{{Name: "a", Kind: lab.None, OVS: true}, {Name: "b", Kind: lab.None, OVS: true}},
		Links:   lab.Links("a-b"),
	})
	a, b := l.Node("a"), l.Node("b")
	labtest.Sh(t, a, "ovs-vsctl add-br br0 -- set bridge br0 datapath_type=netdev -- add-port br0 wlan0")
	if bridges, err := b.OVS().VSwitch.ListBridges(); err != nil || len(bridges) > 0 {
		t.Errorf("b has bridges %v, %v", bridges, err)
	}
	labtest.Eventually(t, labtest.Patience, func() error {
		_ = b.Reach(a.Addr) // any frame will do
		packets, _, err := a.RuleCounters(0, 0)
		if err == nil && packets == 0 {
			return errors.New("a's rules counted nothing")
		}
		return err
	})
	vswitchd, _ := a.Switch()
	vswitchd.Kill()
	must(t, a.StartOVS())
	labtest.Eventually(t, labtest.Patience, func() error { _, err := a.Run("ovs-ofctl", "show", "br0"); return err })
}

func TestLossHitsOneDirection(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a b"), Links: lab.Links("a-b")})
	a, b := l.Node("a"), l.Node("b")
	labtest.Sh(t, a, fmt.Sprintf("ip neigh add %v lladdr %v dev wlan0", b.Addr, b.Ifaces[0].MAC))
	must(t, l.SetLoss("b", "a", 1))
	p, err := a.PingOneWay(b)
	must(t, err)
	if a.Reach(b.Addr) == nil {
		t.Error("a reply came through")
	}
	if got := p.Stop(); got.Lost > 0 {
		t.Errorf("from a to b: %v", got)
	}
}

func TestSwapKeepsTheSeat(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.Babeld, "a b c"), Links: lab.Links("a-b-c"), Fast: true})
	a, c := l.Node("a"), l.Node("c")
	labtest.Converge(t, l)
	var withdrawn atomic.Bool
	must(t, a.WatchRoutes(func(e lab.RouteEvent) {
		if e.Deleted && e.Dst.Addr() == c.Addr {
			withdrawn.Store(true)
		}
	}))
	for _, n := range l.Routers() {
		must(t, n.Swap(lab.OLSR))
	}
	labtest.Converge(t, l)
	must(t, a.Reach(c.Addr))
	labtest.Eventually(t, labtest.Patience, func() error {
		if !withdrawn.Load() {
			return errors.New("babeld's route was not seen to go")
		}
		return nil
	})
	must(t, l.Isolate("b", true))
	if l.Converged() == nil {
		t.Error("converged with the middle router cut off")
	}
}

package dyngw

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/fakehost"
)

var (
	mesh = []plugin.Device{{Name: "wlan0", Addr: netip.MustParsePrefix("10.0.0.1/16")}}
	wan  = route{Dst: internet(false), Table: unix.RT_TABLE_MAIN, Device: "eth0"}
)

type fakeSystem struct {
	mu       sync.Mutex
	routes   []route
	readErr  error
	alive    []string // targets that answer
	commands []string
	reads    int
	changed  func()
}

func (s *fakeSystem) watch(ctx context.Context, changed func()) error {
	s.with(func() { s.changed = changed })
	changed()
	<-ctx.Done()
	return nil
}

func (s *fakeSystem) read() (state kernelState, err error) {
	s.with(func() { state.Routes, err = s.routes, s.readErr; s.reads++ })
	return state, err
}

func (s *fakeSystem) run(_ context.Context, command string) (err error) {
	s.with(func() {
		s.commands = append(s.commands, command)
		if !slices.ContainsFunc(s.alive, func(target string) bool { return strings.HasSuffix(command, " "+target) }) {
			err = errors.New("no answer")
		}
	})
	return err
}

func (s *fakeSystem) with(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
}

type bench struct {
	*fakeSystem
	t    *testing.T
	host *fakehost.Host
}

func start(t *testing.T, maker fakehost.Maker, params ...string) bench {
	g, sys := fakehost.Make(t, maker, params...).(*gateway), &fakeSystem{}
	g.system = sys
	host, _ := fakehost.Start(t, g, fakehost.State{Devices: mesh})
	return bench{sys, t, host}
}

func (b bench) setRoutes(routes ...route) {
	b.with(func() { b.routes = routes; b.changed() })
}

func (b bench) expectAfter(d time.Duration, announced, withheld string) {
	b.t.Helper()
	fakehost.Pass(d)
	if s := b.host.State(); fmt.Sprint(s.Announced) != announced || fmt.Sprint(s.Withheld) != withheld {
		b.t.Fatalf("announced %v and withheld %v, want %s and %s", s.Announced, s.Withheld, announced, withheld)
	}
}

func TestAnnouncementFollowsTheRoute(t *testing.T) {
	for withheldAtFirst, maker := range map[string]fakehost.Maker{"[]": New, "[0.0.0.0/0]": NewPlain} {
		synctest.Test(t, func(t *testing.T) {
			b := start(t, maker)
			b.expectAfter(time.Minute, "[]", withheldAtFirst)
			b.setRoutes(wan)
			b.expectAfter(time.Second, "[0.0.0.0/0]", "[0.0.0.0/0]")

			b.with(func() { b.readErr = netlink.ErrDumpInterrupted })
			b.setRoutes()
			b.expectAfter(5*time.Second, "[0.0.0.0/0]", "[0.0.0.0/0]")
			b.with(func() { b.readErr = nil })
			b.expectAfter(time.Second, "[]", "[0.0.0.0/0]")
		})
	}
}

func TestAStormOfEventsCostsOneReadATick(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, New)
		for range 1000 {
			b.setRoutes(wan)
			fakehost.Pass(10 * time.Millisecond)
		}
		b.with(func() {
			if b.reads > 11 {
				t.Errorf("%d reads in 10 s", b.reads)
			}
		})
	})
}

func TestOneAnsweringTargetIsEnough(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, New, "ping", "192.0.2.1", "ping", "192.0.2.2", "interval", "10")
		b.with(func() { b.alive = []string{"192.0.2.2"} })
		b.expectAfter(time.Minute, "[]", "[]")
		b.setRoutes(wan)
		b.expectAfter(time.Second, "[0.0.0.0/0]", "[0.0.0.0/0]")
		b.with(func() {
			want := []string{"ping -c 1 -q -W 3 -I 'eth0' 192.0.2.1", "ping -c 1 -q -W 3 -I 'eth0' 192.0.2.2"}
			if !slices.Equal(b.commands, want) {
				t.Errorf("ran %q, want %q", b.commands, want)
			}
			b.alive = nil
		})
		b.expectAfter(8*time.Second, "[0.0.0.0/0]", "[0.0.0.0/0]")
		b.expectAfter(2*time.Second, "[]", "[0.0.0.0/0]")
		b.with(func() { b.alive = []string{"192.0.2.1"} })
		b.expectAfter(10*time.Second, "[0.0.0.0/0]", "[0.0.0.0/0]")
	})
}

func TestPingsBelongToTheNetworksAboveThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, New, "pingcmd", "probe 100%% %s",
			"ping", "192.0.2.1",
			"hna", "192.168.80.0   255.255.255.0", "hna", "192.168.81.7 255.255.255.0", "ping", "192.168.81.12",
			"hna", "192.168.200.0/24")
		to := func(network string) route { r := wan; r.Dst = netip.MustParsePrefix(network); return r }
		b.with(func() { b.alive = []string{"100% 192.168.81.12"} })
		b.setRoutes(wan, to("192.168.81.0/24"), to("192.168.200.0/24"))
		b.expectAfter(time.Second, "[192.168.81.0/24 192.168.200.0/24]", "[192.168.200.0/24 192.168.81.0/24]")
	})
}

func TestBadParametersAreErrors(t *testing.T) {
	for _, params := range [][]string{
		{"ping", "example.org"}, {"ping", "192.0.2.1; reboot"}, {"ping", "fd00::1"},
		{"hna", "10.0.0.0"}, {"hna", "10.0.0.0 255.0.255.0"}, {"hna", "10.0.0.0 x"}, {"checkinterval", "0"},
	} {
		if _, _, err := fakehost.Try(New, false, params...); err == nil {
			t.Errorf("%q passed", params)
		}
	}
}

func rule(priority, table int, edit func(*netlink.Rule)) netlink.Rule {
	r := netlink.NewRule()
	r.Priority, r.Table = priority, table
	if edit != nil {
		edit(r)
	}
	return *r
}

func TestWhichRoutesAreUplinks(t *testing.T) {
	type rules = []netlink.Rule
	inTable := func(r *route) { r.Table = 7 }
	iif := func(name string) func(*netlink.Rule) { return func(r *netlink.Rule) { r.IifName = name } }
	from := func(cidr string) func(*netlink.Rule) {
		return func(r *netlink.Rule) { _, r.Src, _ = net.ParseCIDR(cidr) }
	}
	lookup := rule(100, 7, nil)
	for name, c := range map[string]struct {
		edit        func(*route)
		rules       rules
		plain, want bool
	}{
		"with a metric":           {edit: func(r *route) { r.Metric = 100 }, want: true},
		"with a metric, plain":    {edit: func(r *route) { r.Metric = 100 }, plain: true},
		"no carrier":              {edit: func(r *route) { r.Down = true }},
		"unreachable":             {edit: func(r *route) { r.Device = "" }},
		"SmartGateway's":          {edit: func(r *route) { r.Device = "tnl_0a000002" }},
		"OLSR's, flat":            {edit: func(r *route) { r.Device, r.Metric = "wlan0", 2 }},
		"OLSR's, by hops":         {edit: func(r *route) { r.Device, r.Metric, r.OnLink = "wlan0", 5, true }},
		"static on a mesh cable":  {edit: func(r *route) { r.Device, r.OnLink = "wlan0", true }, want: true},
		"table with no rule":      {edit: inTable},
		"table for all":           {edit: inTable, rules: rules{lookup}, want: true},
		"table for the mesh":      {edit: inTable, rules: rules{rule(100, 7, iif("wlan0"))}, want: true},
		"table for the LAN":       {edit: inTable, rules: rules{rule(100, 7, iif("br-lan"))}},
		"table for mesh sources":  {edit: inTable, rules: rules{rule(100, 7, from("10.0.0.0/8"))}, want: true},
		"table for our address":   {edit: inTable, rules: rules{rule(100, 7, from("10.0.0.1/32"))}},
		"table for a mark":        {edit: inTable, rules: rules{rule(100, 7, func(r *netlink.Rule) { r.Mark = 1 })}},
		"table for all but marks": {edit: inTable, rules: rules{rule(100, 7, func(r *netlink.Rule) { r.Mark, r.Invert = 1, true })}, want: true},
		"default suppressed":      {edit: inTable, rules: rules{rule(100, 7, func(r *netlink.Rule) { r.SuppressPrefixlen = 0 })}},
		"behind a prohibit":       {edit: inTable, rules: rules{rule(50, 0, iif("wlan0")), lookup}},
		"jumped over":             {edit: inTable, rules: rules{rule(50, 0, func(r *netlink.Rule) { r.Goto = 200 }), lookup}},
		"Babel's":                 {edit: func(r *route) { r.Table, r.Protocol = 7, unix.RTPROT_BABEL }, rules: rules{lookup}},
		"table into the mesh":     {edit: func(r *route) { r.Table, r.Device = 7, "wlan0" }, rules: rules{lookup}},
	} {
		r := wan
		c.edit(&r)
		if _, got := (kernelState{[]route{r}, c.rules}).uplink(wan.Dst, criteria{mesh, 2, c.plain}); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

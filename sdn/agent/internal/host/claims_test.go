package host

import (
	"errors"
	"fmt"
	"net"
	"testing"

	"github.com/vishvananda/netlink"
)

func network(s string) *net.IPNet { _, n, _ := net.ParseCIDR(s); return n }

func TestClaims(t *testing.T) {
	const main, local = 254, 255
	lookup := func(priority, table int, change ...func(*netlink.Rule)) netlink.Rule {
		r := netlink.NewRule()
		r.Priority, r.Table = priority, table
		for _, c := range change {
			c(r)
		}
		return *r
	}
	routes := []netlink.Route{
		{Table: local, Dst: network("10.0.0.1/32")}, {Table: main, Dst: network("10.0.0.0/16")},
		{Table: 7, Dst: network("172.16.0.0/12")}, {Table: 7},
	}
	const own, connected = "{0.0.0.0/0 10.0.0.1/32 true} ", "{0.0.0.0/0 10.0.0.0/16 false}"
	for name, c := range map[string]struct {
		table, defaultTable int
		rules               []netlink.Rule
		want                string
		err                 error
	}{
		"the main table": {main, main, nil, own + connected, nil},
		"a later table":  {main, main, []netlink.Rule{lookup(40000, 7)}, own + connected, nil},
		"a table for one source": {main, main, []netlink.Rule{lookup(5, 7, func(r *netlink.Rule) { r.Src, r.Dst = network("10.9.0.0/24"), network("172.16.1.0/24") })},
			own + "{10.9.0.0/24 172.16.1.0/24 true} {10.9.0.0/24 172.16.1.0/24 true} " + connected, nil},
		"a table without its default route": {main, main, []netlink.Rule{lookup(5, 7, func(r *netlink.Rule) { r.SuppressPrefixlen = 0 })},
			own + "{0.0.0.0/0 172.16.0.0/12 true} " + connected, nil},
		"an inverted rule": {main, main, []netlink.Rule{lookup(5, 0, func(r *netlink.Rule) { r.Src, r.Invert = network("10.9.0.0/24"), true })},
			own + "{0.0.0.0/0 0.0.0.0/0 true} " + connected, nil},
		"guests are kept out":      {main, main, []netlink.Rule{lookup(5, 0, func(r *netlink.Rule) { r.IifName = "guest" })}, own + connected, nil},
		"OLSR's table comes first": {111, 112, []netlink.Rule{lookup(5, 111), lookup(40000, 112)}, own + connected, nil},
		"OLSR's table comes last":  {111, 111, []netlink.Rule{lookup(40000, 111)}, own + "{0.0.0.0/0 10.0.0.0/16 true}", nil},
		"the default route is for some": {main, 112, []netlink.Rule{lookup(40000, 112, func(r *netlink.Rule) { r.Mark = 1 })},
			own + connected + " {invalid Prefix invalid Prefix false}", nil},
		"OLSR's table is not used": {111, 111, nil, "{invalid Prefix invalid Prefix true}", ErrTableUnused},
	} {
		got, err := Routing{Table: c.table, DefaultTable: c.defaultTable, Mesh: []string{"wlan0"}}.
			claims(append(c.rules, lookup(0, local), lookup(32766, main)), routes)
		if fmt.Sprint(got) != "["+c.want+"]" || !errors.Is(err, c.err) {
			t.Errorf("%s:\ngot  %v, %v\nwant [%s], %v", name, got, err, c.want, c.err)
		}
	}
}

func TestStandInNames(t *testing.T) {
	a, b := StandInName("wlx0011223344aa"), StandInName("wlx0011223344ab")
	if StandInName("wlan0") != "sdn-wlan0" || len(a) != 15 || a == b {
		t.Errorf("long names became %q and %q", a, b)
	}
}

package session

import (
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

func TestADeposedLeaderIsFenced(t *testing.T) {
	fs, start := fences{}, time.Now()
	for i, step := range []struct {
		after   time.Duration
		cluster api.Cluster
		admit   bool
	}{
		{0, api.Cluster{ID: "a", Term: 5, Leads: true}, true},
		{time.Hour, api.Cluster{ID: "a", Term: 4, Leads: true}, false},
		{time.Hour, api.Cluster{ID: "a", Term: 4}, true},
		{time.Hour, api.Cluster{ID: "a", Term: 9}, true}, // a candidate's term fences nobody
		{time.Hour, api.Cluster{ID: "b", Term: 1, Leads: true}, true},
		{time.Hour, api.Cluster{ID: "a", Term: 5, Leads: true}, true},
		{2 * time.Hour, api.Cluster{ID: "a", Term: 2, Leads: true}, false},
		{2*time.Hour + fenceLife, api.Cluster{ID: "a", Term: 2, Leads: true}, true},
	} {
		if err := fs.admit(start.Add(step.after), step.cluster); (err == nil) != step.admit {
			t.Errorf("step %d, %+v: %v", i, step.cluster, err)
		}
	}
}

func TestTheNextMemberIsDialledFirst(t *testing.T) {
	a, b, c := netip.MustParseAddrPort("10.0.0.1:1"), netip.MustParseAddrPort("10.0.0.2:1"), netip.MustParseAddrPort("10.0.0.3:1")
	outside := netip.MustParseAddrPort("192.0.2.1:1")
	for _, test := range []struct {
		last api.Cluster
		want []netip.AddrPort
	}{
		{api.Cluster{Steward: a}, []netip.AddrPort{b}},
		{api.Cluster{Steward: b}, []netip.AddrPort{a}},
		{api.Cluster{Steward: c, Elsewhere: true}, []netip.AddrPort{c}},
		{api.Cluster{Steward: outside, Elsewhere: true}, []netip.AddrPort{a, b, c}},
	} {
		f := newFinder(Config{ControlSubnet: netip.MustParsePrefix("10.0.0.0/16")}, nil, slog.New(slog.DiscardHandler))
		test.last.ID, test.last.Members = "a", []netip.AddrPort{outside, a, b, c}
		f.follow(test.last)
		if due, _ := f.due(maxDials); !slices.Equal(due, test.want) {
			t.Errorf("after %v: dials %v, want %v", test.last.Steward, due, test.want)
		}
	}
}

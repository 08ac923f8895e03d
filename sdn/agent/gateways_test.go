package agent

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

func TestBlockAndAllow(t *testing.T) {
	a, b, c := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("10.0.0.3")
	for name, test := range map[string]struct {
		filter GatewayFilter
		want   []netip.Addr
	}{
		"neither":         {GatewayFilter{}, []netip.Addr{a, b}},
		"block":           {GatewayFilter{Block: []netip.Addr{a}}, []netip.Addr{b}},
		"allow":           {GatewayFilter{Allow: []netip.Addr{a, c}}, []netip.Addr{a}},
		"none that is up": {GatewayFilter{Allow: []netip.Addr{c}}, []netip.Addr{a, b}},
	} {
		if got := prefer([]netip.Addr{a, b}, test.filter.accepts); !slices.Equal(got, test.want) {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestASteadyLoadIsMeasuredAndSoonNoNews(t *testing.T) {
	var l load
	var told api.Outlet
	reports := 0
	for second := range uint64(600) {
		l.count(1e9+second*1e6, time.Second)
		if now := (api.Outlet{Down: uint64(l.rate)}); isNews(told, now) {
			told, reports = now, reports+1
		}
	}
	if math.Abs(l.rate-8e6) > 1 || told.Down < 7.2e6 || reports > 10 {
		t.Errorf("%v bit/s, told as %d in %d reports", l.rate, told.Down, reports)
	}
	if l.count(5, time.Second); l.rate > 8e6 {
		t.Errorf("a new device's counter made it %v bit/s", l.rate)
	}
}

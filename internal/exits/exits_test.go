package exits

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// follower reads the default routes at each word of a change, as a gateway does.
type follower struct {
	t      *testing.T
	node   *lab.Node
	routes atomic.Int32
}

func follow(t *testing.T, ipv6 bool) *follower {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a b"), Links: lab.Links("a-b"), IPv6: ipv6})
	f := &follower{t: t, node: l.Node("a")}
	f.routes.Store(-1)
	reader := Reader{IPv6: ipv6, Networks: []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}}
	var watching sync.WaitGroup
	watching.Go(func() {
		err := f.node.Do(func() error {
			return reader.Watch(t.Context(), func() {
				state, err := reader.Read()
				if err != nil {
					t.Error(err)
				}
				f.routes.Store(int32(len(state.Routes)))
			})
		})
		if err != nil && !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
	})
	t.Cleanup(watching.Wait)
	f.after("true", 0)
	return f
}

func (f *follower) after(script string, want int32) {
	f.t.Helper()
	labtest.Sh(f.t, f.node, script)
	labtest.Eventually(f.t, labtest.Patience, func() error {
		if got := f.routes.Load(); got != want {
			return fmt.Errorf("after %q, %d default routes are known, not %d", script, got, want)
		}
		return nil
	})
}

func TestRoutesThatGoUnannounced(t *testing.T) {
	f := follow(t, false)
	const uplink = "ip link add wan type veth peer name isp; ip link set isp up; "
	const route = "ip link set wan up; ip addr replace 192.0.2.2/24 dev wan; ip route add default via 192.0.2.1"
	f.after(uplink+route, 1)
	for _, cause := range []string{"ip addr flush dev wan", "ip link set wan down"} {
		f.after(cause, 0)
		f.after(route, 1)
	}
	f.after("ip link del wan", 0)
}

func TestRouteGoesWithItsNextHopObject(t *testing.T) {
	f := follow(t, false)
	if out, err := f.node.Sh("ip nexthop add id 7 via 10.0.0.2 dev wlan0"); err != nil && strings.Contains(out+err.Error(), "not supported") {
		t.Skip("SKIPPED: this kernel has no next hop objects")
	}
	f.after("ip route add default nhid 7", 1)
	f.after("ip nexthop del id 7", 0)
}

// OpenWrt's IPv6 default routes are for one source each.
func TestRouteForOneSource(t *testing.T) {
	f := follow(t, true)
	if _, err := f.node.Sh("ip -6 route add default from 2001:db8::/48 via fd00::2"); err != nil {
		t.Skipf("SKIPPED: this kernel has no routes by source: %v", err)
	}
	f.after("true", 1)
}

package trace

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/sdn/api"
)

func router(n byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, n}) }

// square has two equal ways from 1 to 4, which announces a network. 3 announces a longer one within it.
func square() []api.Router {
	links := func(to ...byte) (all []api.Link) {
		for _, n := range to {
			all = append(all, api.Link{To: router(n), Cost: 1024})
		}
		return all
	}
	return []api.Router{
		{Addr: router(1), Links: links(2, 3)}, {Addr: router(2), Links: links(1, 4), Aliases: []netip.Addr{router(22)}},
		{Addr: router(3), Links: links(1, 4), Networks: []netip.Prefix{netip.MustParsePrefix("192.168.7.128/25")}},
		{Addr: router(4), Links: links(2, 3), Networks: []netip.Prefix{netip.MustParsePrefix("192.168.7.0/24")}},
	}
}

func TestWaysAndOutcomes(t *testing.T) {
	forward := func(to byte) api.Decision { return api.Decision{Action: api.Forward, Next: router(to)} }
	for name, c := range map[string]struct {
		dst     string
		answers map[byte]api.Decision
		want    string
	}{
		"a tie is named":        {"192.168.7.1", nil, "1[10.0.0.3] 2[] 4[] It leaves the mesh at 10.0.0.4"},
		"the longest prefix":    {"192.168.7.200", nil, "1[] 3[] It leaves the mesh at 10.0.0.3"},
		"an alias":              {"10.0.0.22", map[byte]api.Decision{1: forward(22)}, "1[] 2[] It arrives"},
		"the router knows best": {"192.168.7.1", map[byte]api.Decision{1: forward(3)}, "1[] 3[] 4[] It leaves"},
		"no route":              {"198.51.100.1", nil, "1[] 10.0.0.1 drops it: it has no route"},
		"a loop":                {"192.168.7.1", map[byte]api.Decision{2: forward(1)}, "1[10.0.0.3] 2[] It goes round in a loop"},
		"an unknown next hop":   {"192.168.7.1", map[byte]api.Decision{1: forward(9)}, "1[] 10.0.0.1 sends it to 10.0.0.9"},
		"a tunnel with no path": {"10.0.0.2", map[byte]api.Decision{1: {Action: api.Tunnel}}, "1[] 2[] It arrives"},
		"an unknown action":     {"10.0.0.2", map[byte]api.Decision{1: {Action: "teleport"}}, "1[] 2[] It arrives"},
	} {
		key := api.FlowKey{Src: router(1), Dst: netip.MustParseAddr(c.dst)}
		traced, err := Follow(square(), key, netip.Addr{}, func(at netip.Addr, _ api.Lookup) (api.Decision, bool) {
			d, ok := c.answers[at.As4()[3]]
			return d, ok
		})
		got := ""
		for _, h := range traced.Hops {
			got += fmt.Sprintf("%d%v ", h.Router.As4()[3], h.Ties)
		}
		arrives := strings.Contains(c.want, "It leaves") || strings.Contains(c.want, "It arrives")
		if got += traced.Outcome; err != nil || !strings.HasPrefix(got, c.want) || traced.Arrives != arrives {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

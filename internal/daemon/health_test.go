package daemon

import (
	"net/netip"
	"testing"

	"github.com/olsdn/olsdn/internal/config"
)

func TestProbeAnnouncesOnlyWhatNoOneElseDoes(t *testing.T) {
	probe := &config.Probe{Targets: []config.Target{{Scheme: config.ProbeICMP, Addr: netip.MustParseAddr("2001:db8::1")}}}
	for name, c := range map[string]struct {
		bgp  *config.BGP
		hna  string
		want bool
	}{
		"alone":        {hna: "2001:db8:1::/48", want: true},
		"with BGP":     {hna: "2001:db8:1::/48", bgp: &config.BGP{}},
		"with its HNA": {hna: "2000::/3"},
	} {
		cfg := &config.Config{Gateway: &config.Gateway{Uplink: "wan0", Probe: probe}, BGP: c.bgp}
		s, probed := healthSettings(cfg, &config.Instance{IPv6: true, HNA: []netip.Prefix{netip.MustParsePrefix(c.hna)}})
		if !probed || s.Announce != c.want {
			t.Errorf("%s: probed %v, announces %v", name, probed, s.Announce)
		}
		if _, probed := healthSettings(cfg, &config.Instance{}); probed {
			t.Errorf("%s: IPv4 is probed without a target", name)
		}
	}
}

package dyngw

import (
	"testing"

	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
)

func FuzzNetwork(f *testing.F) {
	f.Add("192.168.80.0 255.255.255.0", false)
	f.Add("fd00::1/64", true)
	f.Fuzz(func(t *testing.T, text string, ipv6 bool) {
		network, err := parseNetwork(&param.Set{IPv6: ipv6}, text)
		if err == nil && (!network.IsValid() || network != network.Masked() || network.Addr().Is6() != ipv6) {
			t.Errorf("accepted %v", network)
		}
	})
}

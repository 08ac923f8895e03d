package api

import (
	"net/netip"
	"slices"
	"testing"
)

func TestAFullPublicTableKeepsWhatItHasAndCounts(t *testing.T) {
	var table PublicTable
	first, before := netip.MustParseAddr("10.0.0.1"), publicFull.Hits()
	one := []netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")}
	for n, gateway := 0, first; n <= maxPublicGateways; n, gateway = n+1, gateway.Next() {
		table.Set(Public{Gateway: gateway, Prefixes: one})
	}
	table.Set(Public{Gateway: first, Prefixes: slices.Repeat(one, maxPublicPrefixes+1)})
	if hits := publicFull.Hits() - before; len(table) != maxPublicGateways || len(table[first]) != maxPublicPrefixes || hits != 2 {
		t.Errorf("%d gateways, the first with %d prefixes, and %d counted", len(table), len(table[first]), hits)
	}
}

// Package filtergw is olsrd's plugin of that name. It keeps the Internet
// routes of some gateways, or of all but some, out of the routing table.
package filtergw

import (
	"context"
	"math"
	"net/netip"

	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
)

// What olsrd's IPv6 gateways announce in place of a default route.
var (
	globalUnicast = netip.MustParsePrefix("2000::/3")
	mappedIPv4    = netip.MustParsePrefix("::ffff:0:0/96")
)

type filter struct {
	listed    map[netip.Addr]bool
	allowlist bool
}

// New makes the plugin.
func New(p *param.Set) plugin.Plugin {
	f := filter{listed: map[netip.Addr]bool{}, allowlist: p.Int("allowlist", 0, math.MinInt32, math.MaxInt32) != 0}
	p.Each("originator", func(value string) error {
		addr, err := p.ParseAddr(value)
		f.listed[addr] = true
		return err
	})
	if f.allowlist && len(f.listed) == 0 {
		p.Warnf("allowlist", "the allowlist names no originator, so no gateway is used")
	}
	return f
}

// AcceptHNA implements plugin.HNAFilter.
func (f filter) AcceptHNA(originator netip.Addr, network netip.Prefix) bool {
	internet := network.Bits() == 0 || network == globalUnicast || network == mappedIPv4
	return !internet || f.listed[originator] == f.allowlist
}

// Run implements plugin.Plugin. All the work is in AcceptHNA.
func (filter) Run(ctx context.Context, _ plugin.Host) error {
	<-ctx.Done()
	return nil
}

package host

import (
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"

	"github.com/olsdn/olsdn/internal/nft"
)

// gate returns a chain for the rules of each device, which only the packets
// that match enter. Any other costs one rule, however many devices there are.
func gate(c *nftables.Conn, hook *nftables.Chain, match ...[]expr.Any) *nftables.Chain {
	inner := c.AddChain(&nftables.Chain{Table: hook.Table, Name: hook.Name + "-by-device"})
	nft.Add(c, hook, slices.Concat(match...), nft.Jump(inner.Name))
	return inner
}

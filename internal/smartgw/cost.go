// Package smartgw is olsrd's SmartGateway: a router picks one Internet gateway
// and tunnels to it, so that the routers on the way cannot change its choice
// and break connections through NAT.
//
// Selector decides, without I/O. Tunnels moves the kernel to the decision, and
// Service runs the two beside a router.
package smartgw

import (
	"math"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/wire"
)

// Settings govern the choice of a gateway in one address family. Each field is
// named after an olsrd keyword, less its SmartGateway prefix.
type Settings struct {
	IPv6     bool
	AllowNAT bool

	// Period is the time between looks at the size of the mesh, and StableCount
	// the number of looks in a row that must find it steady before a first choice.
	Period      time.Duration
	StableCount int
	// Threshold makes a router leave a working gateway for one that costs less
	// than this percentage of it. Zero means never.
	Threshold int

	// With a DividerETX of zero, only the path counts and the weights are unused.
	WeightExitLinkUp, WeightExitLinkDown, WeightETX uint8
	DividerETX                                      uint32
	// MaxCostMaxETX is how near a gateway of the top speed must be to beat all others.
	MaxCostMaxETX olsr.Cost
}

// SettingsOf returns the settings that a config gives.
func SettingsOf(in *config.Instance) Settings {
	s := in.SmartGateway
	return Settings{
		IPv6: in.IPv6, AllowNAT: s.AllowNAT,
		Period: s.Period, StableCount: int(s.StableCount), Threshold: int(s.Threshold),
		WeightExitLinkUp: s.WeightUp, WeightExitLinkDown: s.WeightDown, WeightETX: s.WeightETX,
		DividerETX: s.DividerETX, MaxCostMaxETX: olsr.Cost(s.MaxCostETX),
	}
}

// Infinite is the cost of a gateway that cannot be used.
const Infinite int64 = math.MaxInt64

const (
	// topSpeed is the highest speed that the wire can carry, in kbit/s.
	topSpeed = 320_000_000
	// Costs are fixed-point numbers, with as many bits of fraction as olsrd's.
	pathOnlyFraction = 31
	weightedFraction = 23
)

// Cost prices a gateway at the end of a path. With speeds in Mbit/s, it is
//
//	WeightExitLinkUp/uplink + WeightExitLinkDown/downlink + path*WeightETX/DividerETX
func (s Settings) Cost(path olsr.Cost, gw wire.Gateway) int64 {
	switch {
	case gw.Uplink == 0 || gw.Downlink == 0:
		return Infinite
	case s.DividerETX == 0:
		return int64(path) << pathOnlyFraction
	case min(gw.Uplink, gw.Downlink) >= topSpeed && path < s.MaxCostMaxETX:
		return int64(path)
	}
	term := func(weight uint8, value int64, divisor uint32) int64 {
		return int64(weight) * value << weightedFraction / int64(divisor)
	}
	const kbitPerMbit = 1000
	return term(s.WeightExitLinkUp, kbitPerMbit, gw.Uplink) +
		term(s.WeightExitLinkDown, kbitPerMbit, gw.Downlink) +
		term(s.WeightETX, int64(path), s.DividerETX)
}

// Scaled returns a cost as the number that olsrd shows for it.
func (s Settings) Scaled(cost int64) float64 {
	switch {
	case cost == Infinite:
		return float64(cost)
	case s.DividerETX == 0:
		return float64(cost) / (1 << pathOnlyFraction)
	}
	return float64(cost) / (1 << weightedFraction)
}

// Selectable reports whether a gateway's kind of uplink is of use to this router.
func (s Settings) Selectable(gw wire.Gateway) bool {
	if s.IPv6 {
		return gw.IPv6
	}
	return gw.IPv4 && (s.AllowNAT || !gw.NAT)
}

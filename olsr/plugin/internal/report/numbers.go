package report

import (
	"math"
	"strconv"

	"github.com/olsdn/olsdn/olsr"
)

// BrokenRoute is olsrd's cost of a path that does not exist.
const BrokenRoute olsr.Cost = math.MaxUint32

// Cost is a cost as olsrd shows it: in expected transmissions or, once it has
// reached its limit, as that limit unscaled. LuCI looks for the limit's value.
type Cost struct {
	cost, limit olsr.Cost
}

// LinkCost shows the cost of one link.
func LinkCost(c olsr.Cost) Cost { return Cost{c, olsr.CostBroken} }

// RouteCost shows the cost of several.
func RouteCost(c olsr.Cost) Cost { return Cost{c, BrokenRoute} }

// PathCost shows the cost of the way to a router.
func PathCost(n olsr.Node) Cost {
	if !n.Reachable {
		return RouteCost(BrokenRoute)
	}
	return RouteCost(n.PathCost)
}

// Number is the cost in JSON.
func (c Cost) Number() float64 {
	if c.cost >= c.limit {
		return float64(c.limit)
	}
	return c.cost.ETX()
}

func (c Cost) String() string {
	if c.cost >= c.limit {
		return "INFINITE"
	}
	return strconv.FormatFloat(c.cost.ETX(), 'f', 3, 64)
}

// Quality returns a delivery ratio, rounded to three places as the metric in
// use rounds it in olsrd.
func (v *View) Quality(of255 uint8) float64 {
	q := int(of255)
	switch v.Settings.LinkQuality.Algorithm {
	case "etx_float", "etx_fpm":
		return math.Round(float64(q)*1000/255) / 1000
	case "etx_ffeth":
		// 255 is kept for cables, so a radio without loss reports 254.
		if q > 0 && q < 255 {
			q++
		}
	}
	const one = 1024 // of olsrd's fixed-point numbers
	return float64((q*one/255*1000+one/2)/one) / 1000
}

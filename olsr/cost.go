package olsr

import "github.com/olsdn/olsdn/olsr/wire"

// Cost is the price of a link or path. CostUnit is one loss-free hop.
type Cost uint32

// CostUnit and CostBroken are on olsrd's scale.
const (
	CostUnit   Cost = 1024
	CostBroken Cost = 1 << 22 // a link at this cost is not used
)

// ETX returns the cost as expected transmissions.
func (c Cost) ETX() float64 { return float64(c) / float64(CostUnit) }

const (
	perfect = 255
	// leastUseful is a delivery ratio of a tenth. Below it a link is broken.
	leastUseful = 25
)

// cost prices a link from its two delivery ratios, rounding as olsrd does, so
// that both see the same ties.
func (m Metric) cost(lq, nlq uint8) Cost {
	if m == MetricHopCount {
		return CostUnit
	}
	if lq < leastUseful || nlq < leastUseful {
		return CostBroken
	}
	a, b := Cost(lq), Cost(nlq)
	if m == MetricETXFFEth {
		// Only cables reach 255. Radios say one less than they measure.
		if lq == perfect && nlq == perfect {
			return CostUnit / 10
		}
		a, b = min(a+1, perfect), min(b+1, perfect)
	}
	cost := CostUnit * perfect * perfect / (a * b)
	// olsrd counts these two on other scales, where the limits fall elsewhere.
	if m == MetricETXFPM && cost > 64*CostUnit || m == MetricETXFloat && min(lq, nlq) == leastUseful {
		return CostBroken
	}
	return cost
}

func (m Metric) encode(lq, nlq uint8) wire.Quality {
	if m == MetricETXFFEth {
		return wire.Quality{2: lq, 3: nlq}
	}
	return wire.Quality{lq, nlq}
}

func (m Metric) decode(q wire.Quality) (lq, nlq uint8) {
	if m == MetricETXFFEth {
		return q[2], q[3]
	}
	return q[0], q[1]
}

// foreign reports whether q was written by an algorithm with the other layout.
func (m Metric) foreign(q wire.Quality) bool {
	lq, nlq := m.decode(q)
	return lq == 0 && nlq == 0 && q != wire.Quality{}
}

package planner

import (
	"math"
	"time"

	"github.com/olsdn/olsdn/internal/sim/fluid"
)

// Report is a plan by name, as `olsdn plan --json` prints it. Rates are in bit/s.
type Report struct {
	Version int          `json:"version"`
	Mesh    string       `json:"mesh,omitempty"`
	Routers int          `json:"routers"`
	Links   int          `json:"links"`
	Assumed Assumed      `json:"assumed"`
	Plain   Outcome      `json:"plain_olsr"`
	Today   Outcome      `json:"today"`
	Steps   []ReportStep `json:"steps"`
	// Exhausted says that no further step was found to gain.
	Exhausted bool    `json:"exhausted"`
	Bound     float64 `json:"upper_bound"`
}

// Assumed is what went into a plan beside the graph.
type Assumed struct {
	Upgraded      []Router `json:"upgraded"`
	Gateways      []Router `json:"gateways"`
	GatewayPolicy string   `json:"gateway_policy"`
	Radios        Media    `json:"radio_links"`
	Cables        Media    `json:"cable_links"`
	Traffic       Traffic  `json:"traffic"`
	Seed          uint64   `json:"seed,omitempty"`
	Flows         int      `json:"flows"`
	Unroutable    int      `json:"unroutable_flows,omitempty"`
	Offered       float64  `json:"offered"`
	// Congested says that the flows' rate was chosen to congest the mesh.
	Congested bool `json:"congested"`
}

// Media sums up the links of one kind.
type Media struct {
	Count   int     `json:"count"`
	Slowest float64 `json:"slowest,omitempty"`
	Fastest float64 `json:"fastest,omitempty"`
}

func (m *Media) add(rate float64) {
	if m.Count++; m.Count == 1 {
		m.Slowest = rate
	}
	m.Slowest, m.Fastest = min(m.Slowest, rate), max(m.Fastest, rate)
}

// Router names a router.
type Router struct {
	ID     string  `json:"id"`
	Label  string  `json:"label,omitempty"`
	Uplink float64 `json:"uplink,omitempty"`
}

// Outcome is how the traffic fares.
type Outcome struct {
	Carried     float64 `json:"carried"`
	Loss        float64 `json:"loss"` // a share
	DelayMillis float64 `json:"delay_ms"`
}

// ReportStep is a Step.
type ReportStep struct {
	Upgrade []Router `json:"upgrade"`
	Gain    float64  `json:"gain"`
	Outcome
}

func outcome(r fluid.Result) Outcome {
	return Outcome{math.Round(r.Carried), math.Round(r.Loss()*1e4) / 1e4, float64(r.Delay/time.Microsecond) / 1000}
}

// Report names what is in a plan for the case.
func (c *Case) Report(p Plan) Report {
	r := Report{
		Version: 1, Mesh: c.mesh.Label, Routers: len(c.Addrs), Links: len(c.Links), Assumed: c.assumed(),
		Plain: outcome(p.Plain), Today: outcome(p.Today), Steps: []ReportStep{},
		Exhausted: p.Exhausted, Bound: math.Round(p.Bound.Upper),
	}
	r.Assumed.Offered = math.Round(p.Plain.Offered)
	before := r.Today
	for _, s := range p.Steps {
		after := outcome(s.After)
		r.Steps = append(r.Steps, ReportStep{c.routers(s.Routers), after.Carried - before.Carried, after})
		before = after
	}
	return r
}

func (c *Case) assumed() Assumed {
	a := Assumed{
		Upgraded: c.routers(c.Upgraded), Gateways: []Router{}, GatewayPolicy: "weighted",
		Traffic: c.options.Traffic, Flows: len(c.Demands), Unroutable: c.unroutable,
		Congested: c.options.Traffic != ListedTraffic && c.options.FlowRate == 0,
	}
	if c.NearestGateway {
		a.GatewayPolicy = "nearest"
	}
	if a.Traffic == MeshTraffic {
		a.Seed = c.options.Seed
	}
	for _, u := range c.Uplinks {
		a.Gateways = append(a.Gateways, c.router(u.Gateway))
	}
	for _, l := range c.Links {
		if l.Cable {
			a.Cables.add(l.Rate)
		} else {
			a.Radios.add(l.Rate)
		}
	}
	return a
}

func (c *Case) router(i int) Router {
	r := Router{ID: c.mesh.Routers[i].ID, Label: c.mesh.Routers[i].Label}
	for _, u := range c.Uplinks {
		if u.Gateway == i {
			r.Uplink = u.Rate
		}
	}
	return r
}

func (c *Case) routers(indices []int) []Router {
	named := make([]Router, len(indices))
	for n, i := range indices {
		named[n] = c.router(i)
	}
	return named
}

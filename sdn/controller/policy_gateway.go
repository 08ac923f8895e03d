package controller

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/sdn/api"
)

func gatewayNames() []string { return namesOf(gateway.Policies) }

// scorer is the admin's gateway score.
type scorer func(ingress netip.Addr, key api.FlowKey, g gateway.Candidate) (float64, error)

func prepareGateway(name string) prepared {
	return prepared{
		apply: func(c *Core) { _ = c.setGatewayPolicy(gateway.Policy(name)) }, // the name is checked
		try: func(c *Core, _ time.Time) func() policy.Trial {
			return c.tryGateways(cmp.Or(gateway.Policy(name), c.cfg.Policy), c.policies.score)
		},
	}
}

func prepareGatewayScore(source string) (prepared, error) {
	var score scorer
	if source != "" {
		evaluate, err := policy.Number[policy.Offer](source)
		if err != nil {
			return prepared{}, err
		}
		score = func(ingress netip.Addr, key api.FlowKey, g gateway.Candidate) (float64, error) {
			x, err := evaluate(policy.Offer{
				Flow: flowVariables(key), Router: ingress.String(), Gateway: g.Addr.String(), ETX: g.ETX,
				Capacity: float64(g.Capacity), Load: float64(g.Load), UpCapacity: float64(g.UpCapacity), UpLoad: float64(g.UpLoad),
				Delay: inMilliseconds(g.Delay), Measured: g.Measured, Flows: g.Flows,
			})
			if err != nil {
				return 0, fmt.Errorf("for the gateway %v: %w", g.Addr, err)
			}
			return x, nil
		}
	}
	return prepared{
		apply: score.apply,
		try:   func(c *Core, _ time.Time) func() policy.Trial { return c.tryGateways(c.gateways.policy, score) },
	}, nil
}

func (score scorer) apply(c *Core) {
	if c.policies.score, c.gateways.score = score, nil; score == nil {
		return
	}
	c.gateways.score = func(ingress netip.Addr, key api.FlowKey, g gateway.Candidate) (float64, bool) {
		x, err := score(ingress, key, g)
		if err != nil {
			c.fallBack(policy.GatewayScore, err)
		}
		return x, err == nil
	}
}

// tryGateways gives each Internet flow a gateway as if it were new.
func (c *Core) tryGateways(named gateway.Policy, score scorer) func() policy.Trial {
	type newcomer struct {
		api.Flow
		ingress    netip.Addr
		candidates []gateway.Candidate
	}
	var flows []newcomer
	for _, a := range c.agents {
		candidates := c.usualCandidates(a)
		for _, f := range a.flows {
			if !f.InMesh() && len(candidates) > 0 {
				flows = append(flows, newcomer{f.Flow, a.addr, candidates})
			}
		}
	}
	chooser, _ := gateway.NewChooser(named) // the name is checked
	chooser.LinkRate = c.gateways.connections.LinkRate
	return func() policy.Trial {
		t := policy.Trial{Note: "running flows keep their gateway, so this is where the same flows would go if they began now, stickiness aside"}
		slices.SortFunc(flows, func(a, b newcomer) int { return a.Key.Compare(b.Key) })
		for _, f := range flows {
			var rate gateway.Score
			if score != nil && t.Failure == "" {
				rate = func(g gateway.Candidate) (float64, bool) {
					x, err := score(f.ingress, f.Key, g)
					if err != nil {
						t.Failure = err.Error()
					}
					return x, err == nil
				}
			}
			t.Add(f.Key, f.Gateway.String(), f.candidates[chooser.Choose(f.candidates, rate)].Addr.String())
		}
		return t
	}
}

// usualCandidates are those of a router that offers every gateway that it can reach.
func (c *Core) usualCandidates(a *agent) []gateway.Candidate {
	if len(a.flows) == 0 {
		return nil
	}
	offered := c.nearest(a.addr, c.view.gateways)
	if c.view.isGateway(a.addr) {
		offered = slices.Insert(offered, 0, a.addr)
	}
	return c.candidates(a, api.Question{Gateways: offered})
}

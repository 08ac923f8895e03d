package steer

import (
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/sdn/api"
)

// meshIdle can be short: a flow inside the mesh loses nothing by being forgotten.
const meshIdle = 30 * time.Second

// SightingCookie marks a packet that the agent gets a copy of. The packet itself has gone on.
var SightingCookie = o2o.Steering.Cookie(0, 1)

// SightingRules show the agent the packets of mesh flows that have no rule,
// without holding them up. They expire as PuntRules do.
func (t *Table) SightingRules() []rule.Rule {
	rules := t.PuntRules()
	for i := range rules {
		r := &rules[i]
		r.Match, r.Goto, r.Cookie = r.Match.With(o2o.RegInternet, 0), o2o.PathTable, SightingCookie
	}
	return rules
}

// MeshFlows counts the flows that have no gateway.
func (t *Table) MeshFlows() int { return t.inMesh }

// Verdicts returns the paths that have begun or stopped to answer since it was last called.
func (t *Table) Verdicts() (answering, silent []api.PathID) {
	for _, p := range t.sortedPaths() {
		switch trust := p.trust(); {
		case !p.enters || trust == untried || p.told && p.verdict == trust:
			continue
		case trust == proven:
			answering = append(answering, p.ID)
		default:
			silent = append(silent, p.ID)
		}
		p.told, p.verdict = true, p.trust()
	}
	return answering, silent
}

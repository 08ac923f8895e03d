package agent

import (
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/ovs"
)

// meshShare keeps flows inside the mesh to a quarter of the table, so that they
// cannot crowd out Internet flows, which need their rule to keep their gateway.
const meshShare = 4

func (d *datapath) wantsSightings() bool {
	return d.steering.MeshFlows() < d.cfg.MaxFlows/meshShare && !d.full() && d.session.WantsMeshFlows()
}

// sight gives a flow inside the mesh a rule, which counts it and can steer it.
func (d *datapath) sight(p ovs.Packet) {
	if h, ok := steer.ParseHeader(p.Frame); ok && !d.session.Has(h.Key) && d.wantsSightings() {
		d.session.Keep(api.Flow{Key: h.Key})
		d.todo.state = true
	}
}

// renewSighting adds the changes that keep copies of first packets coming, while they are wanted.
func (d *datapath) renewSighting(changes *rule.Batch) {
	renew(changes, &d.flows.sighted, d.wantsSightings(), d.steering.SightingRules)
}

// renew keeps rules that expire in the switch, or takes them out. since is when
// they were last set, and zero while they are out.
func renew(changes *rule.Batch, since *time.Time, wanted bool, rules func() []rule.Rule) {
	switch {
	case wanted && time.Since(*since) > steer.PuntLife/3:
		*since = time.Now()
		changes.Replace(nil, rules())
	case !wanted && !since.IsZero():
		*since = time.Time{}
		changes.Replace(rules(), nil)
	}
}

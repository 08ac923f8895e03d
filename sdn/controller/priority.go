package controller

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// classSource says who asked for classes. An earlier source wins over a later
// one, and all win over the admin's standing classes.
type classSource int

// The sources.
const (
	leaseClasses classSource = iota // applications' flows
	ruleClasses                     // what an uploaded class rule gives
	classSources
)

// maxSourceClasses bounds the classes of one source. It leaves room for the standing ones.
const maxSourceClasses = 384

// priorityGap is the least time between two tables, since every router rewrites its filters for each.
const priorityGap = 200 * time.Millisecond

// ranking is what has been asked for beside Config.Priorities, and what the routers have been told.
type ranking struct {
	classes [classSources][]api.Class
	policy  api.PriorityPolicy
	changed bool
	inForce bool // a router may hold classes
	toldAt  time.Time
}

// setClasses replaces the classes of one source. After an error nothing has changed.
func (c *Core) setClasses(source classSource, classes []api.Class) error {
	if len(classes) > maxSourceClasses {
		return fmt.Errorf("%d flows with a priority are more than the %d that routers hold", len(classes), maxSourceClasses)
	}
	for i, class := range classes {
		if err := class.Check(); err != nil {
			return fmt.Errorf("class %d: %w", i+1, err)
		}
	}
	if !slices.Equal(c.ranking.classes[source], classes) {
		c.ranking.classes[source], c.ranking.changed = slices.Clone(classes), true
	}
	return nil
}

// setPriorityPolicy switches the policy. The empty one returns to that of the Config.
func (c *Core) setPriorityPolicy(policy api.PriorityPolicy) error {
	if policy != "" && !policy.Valid() {
		return fmt.Errorf("the priority policy %.30q is none of %v", policy, api.PriorityPolicies)
	}
	c.ranking.changed = c.ranking.changed || policy != c.ranking.policy
	c.ranking.policy = policy
	return nil
}

// prioritiesInForce returns the policy and the classes that are in force.
func (c *Core) prioritiesInForce() api.Priorities {
	p := c.cfg.Priorities
	p.Policy = cmp.Or(c.ranking.policy, p.Policy)
	p.Classes = slices.Concat(c.ranking.classes[leaseClasses], c.ranking.classes[ruleClasses], p.Classes)
	return p.Usable()
}

// greetWithPriorities must come before a router's first state is done. A router
// that has heard nothing by then takes it that there are no classes.
func (c *Core) greetWithPriorities(a *agent) {
	if p := c.prioritiesInForce(); p.InForce() {
		c.send(a, api.Message{Priorities: &p})
		c.ranking.inForce = true
	}
}

// sharePriorities tells the routers of a change, and returns when to wake at the latest.
func (c *Core) sharePriorities(now, wake time.Time) time.Time {
	r := &c.ranking
	if !r.changed {
		return wake
	}
	if due := r.toldAt.Add(priorityGap); now.Before(due) {
		return slices.MinFunc([]time.Time{due, wake}, time.Time.Compare)
	}
	p := c.prioritiesInForce()
	r.changed = false
	if !p.InForce() && !r.inForce {
		return wake
	}
	r.inForce, r.toldAt = p.InForce(), now
	for _, addr := range sortedAddrs(c.agents) {
		if a := c.agents[addr]; a.session != nil {
			c.send(a, api.Message{Priorities: &p})
		}
	}
	return wake
}

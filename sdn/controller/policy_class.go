package controller

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/sdn/api"
)

func priorityNames() []string { return namesOf(api.PriorityPolicies[:]) }

func preparePriority(name string) prepared {
	return prepared{
		apply: func(c *Core) { _ = c.setPriorityPolicy(api.PriorityPolicy(name)) }, // the name is checked
		try: func(*Core, time.Time) func() policy.Trial {
			return func() policy.Trial {
				return policy.Trial{Note: "a priority policy moves no flow: it changes how the priorities share a busy link"}
			}
		},
	}
}

// ranker gives a flow its priority, or none to leave that to the standing classes.
type ranker func(api.Flow) (api.Priority, error)

// classRule is the admin's rule, and the flows to which it has given a class of their own.
type classRule struct {
	rank    ranker // nil if there is none
	ranked  map[api.FlowKey]rankedFlow
	changed bool
	full    bool // and warned of
}

type rankedFlow struct {
	priority api.Priority
	at       *agent // it is forgotten once that router has ended it
}

func prepareClassRule(source string) (prepared, error) {
	var rank ranker
	if source != "" {
		evaluate, err := policy.Choice[policy.Traffic](source, append(namesOf(api.Levels[:]), ""))
		if err != nil {
			return prepared{}, err
		}
		rank = func(f api.Flow) (api.Priority, error) {
			priority, err := evaluate(policy.Traffic{Flow: flowVariables(f.Key), Internet: !f.InMesh()})
			if err != nil {
				return "", fmt.Errorf("for the flow %v: %w", f.Key, err)
			}
			return api.Priority(priority), nil
		}
	}
	return prepared{apply: rank.apply, try: rank.try}, nil
}

func flowVariables(k api.FlowKey) policy.Flow {
	return policy.Flow{
		Src: k.Src.String(), Dst: k.Dst.String(), TCP: k.Proto == syscall.IPPROTO_TCP, SrcPort: int(k.SrcPort), DstPort: int(k.DstPort),
	}
}

func (rank ranker) apply(c *Core) {
	c.policies.rule = classRule{rank: rank, ranked: map[api.FlowKey]rankedFlow{}, changed: true}
	for _, addr := range sortedAddrs(c.agents) {
		for _, key := range sortedKeys(c.agents[addr].flows) {
			c.rankFlow(c.agents[addr], c.agents[addr].flows[key].Flow)
		}
	}
}

// rankFlow asks the rule once, when a flow is first heard of.
func (c *Core) rankFlow(a *agent, f api.Flow) {
	r := &c.policies.rule
	if r.rank == nil {
		return
	}
	priority, err := r.rank(f)
	switch _, known := r.ranked[f.Key]; {
	case err != nil:
		c.fallBack(policy.ClassRule, err)
	case known, priority == "", priority == c.cfg.Priorities.Of(f.Key):
	case !rankedFull.If(len(r.ranked) >= maxSourceClasses):
		r.ranked[f.Key], r.changed = rankedFlow{priority, a}, true
	case !r.full:
		r.full = true
		c.event(fmt.Sprintf("the class rule ranks more than the %d flows that routers hold, and further ones go by the standing classes: "+
			"put its broad cases in controller.priorities.classes", maxSourceClasses), netip.Addr{})
	}
}

func (c *Core) forgetRankedFlows() {
	r := &c.policies.rule
	before := len(r.ranked)
	maps.DeleteFunc(r.ranked, func(key api.FlowKey, f rankedFlow) bool { return f.at.flows[key] == nil })
	r.changed = r.changed || len(r.ranked) != before
	r.full = r.full && len(r.ranked) > maxSourceClasses/2
}

// nobodysClass selects no traffic. A gateway may take its uplink's queue down with the last
// class, and lose what waits there, so this stands in while a rule has no flow to rank.
var nobodysClass = api.ClassOf(api.FlowKey{Src: netip.IPv4Unspecified(), Dst: netip.IPv4Unspecified()}, api.Ordinary)

func (c *Core) shareRankedFlows() {
	r := &c.policies.rule
	if !r.changed {
		return
	}
	r.changed = false
	classes := classesOf(r.ranked)
	if r.rank != nil && len(classes) == 0 {
		classes = []api.Class{nobodysClass}
	}
	_ = c.setClasses(ruleClasses, classes) // keys and priorities are valid, and bounded
}

// classesOf puts connections before the classes of whole pairs of addresses, which would
// select them too. A class also selects replies, so of two directions the higher priority is first.
func classesOf(ranked map[api.FlowKey]rankedFlow) (classes []api.Class) {
	for _, key := range sortedKeys(ranked) {
		classes = append(classes, api.ClassOf(key, ranked[key].priority))
	}
	level := func(c api.Class) int { return slices.Index(api.Levels[:], c.Priority) }
	slices.SortStableFunc(classes, func(a, b api.Class) int {
		return cmp.Or(cmp.Compare(b.Proto, a.Proto), cmp.Compare(level(a), level(b)))
	})
	return classes
}

func (rank ranker) try(c *Core, _ time.Time) func() policy.Trial {
	flows := map[api.FlowKey]api.Flow{}
	for _, a := range c.agents {
		for key, f := range a.flows {
			flows[key] = f.Flow
		}
	}
	now, standing, leased := c.prioritiesInForce(), c.cfg.Priorities, c.ranking.classes[leaseClasses]
	return func() (t policy.Trial) {
		keys, ranked := sortedKeys(flows), map[api.FlowKey]rankedFlow{}
		for i := 0; rank != nil && i < len(keys) && len(ranked) < maxSourceClasses; i++ {
			priority, err := rank(flows[keys[i]])
			if err != nil {
				t.Failure, ranked = err.Error(), nil
				break
			}
			if priority != "" && priority != standing.Of(keys[i]) {
				ranked[keys[i]] = rankedFlow{priority: priority}
			}
		}
		if len(ranked) == maxSourceClasses {
			t.Note = fmt.Sprintf("routers hold %d flows of a class rule, and no more", maxSourceClasses)
		}
		then := api.Priorities{Classes: slices.Concat(leased, classesOf(ranked), standing.Classes)}
		for _, key := range keys {
			t.Add(key, string(now.Of(key)), string(then.Of(key)))
		}
		return t
	}
}

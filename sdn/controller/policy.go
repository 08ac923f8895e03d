package controller

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/internal/store"
)

// settings holds what admins have set, by kind.
const settings = store.Table[setting]("policies")

// maxPrevious is how many rollbacks a policy allows.
const maxPrevious = 16

type setting struct {
	Value    string    `json:"value"` // empty for the default
	Version  uint64    `json:"version"`
	SetAt    time.Time `json:"set_at"`
	Previous []string  `json:"previous,omitempty"` // newest first
}

// with is a change even to the same value, which gives an expression that has failed another chance.
func (s setting) with(now time.Time, value string) setting {
	if value != s.Value {
		s.Previous = slices.Concat([]string{s.Value}, s.Previous[:min(len(s.Previous), maxPrevious-1)])
	}
	return setting{value, s.Version + 1, now, s.Previous}
}

// undone needs a previous value.
func (s setting) undone(now time.Time) setting {
	return setting{s.Previous[0], s.Version + 1, now, s.Previous[1:]}
}

// policies is the core's state for what admins set while it runs.
type policies struct {
	set      map[policy.Kind]setting
	failures map[policy.Kind]string
	changes  int
	shared   briefing
	rule     classRule
	score    scorer
}

// prepared is a value that has been checked.
type prepared struct {
	apply func(c *Core)
	// try runs in the core, changes nothing, and returns the work that can be done beside it.
	try func(c *Core, now time.Time) func() policy.Trial
}

// prepare checks a value. The empty one, which is the default, is always right.
func prepare(kind policy.Kind, value string) (prepared, error) {
	if names := choicesOf(kind); names != nil && value != "" && !slices.Contains(names, value) {
		return prepared{}, fmt.Errorf("unknown %s policy %.40q: use one of %v", kind, value, names)
	}
	switch kind {
	case policy.Routing:
		return prepareRouting(value), nil
	case policy.LinkCost:
		return prepareLinkCost(value)
	case policy.Gateway:
		return prepareGateway(value), nil
	case policy.GatewayScore:
		return prepareGatewayScore(value)
	case policy.Priority:
		return preparePriority(value), nil
	default:
		return prepareClassRule(value)
	}
}

// choicesOf returns nil for a kind whose value is an expression.
func choicesOf(kind policy.Kind) []string {
	switch kind {
	case policy.Routing:
		return routingNames()
	case policy.Gateway:
		return gatewayNames()
	case policy.Priority:
		return priorityNames()
	default:
		return nil
	}
}

func namesOf[T ~string](values []T) (names []string) {
	for _, v := range values {
		names = append(names, string(v))
	}
	return names
}

func (c *Core) readPolicies(_ time.Time, before *store.Content) {
	if !settings.Changed(before, c.stored) {
		return
	}
	old := c.policies.set
	c.policies.set = map[policy.Kind]setting{}
	for _, kind := range policy.Kinds {
		s, _ := settings.Get(c.stored, string(kind))
		c.policies.set[kind] = s
		if s.Version == old[kind].Version && s.Value == old[kind].Value {
			continue
		}
		delete(c.policies.failures, kind)
		p, err := prepare(kind, s.Value)
		if err != nil {
			c.fallBack(kind, err) // a later release has stored it
			continue
		}
		c.policies.changes++
		c.out.Events = append(c.out.Events, Event{What: fmt.Sprintf("the policy %s is now: %.200s", kind, cmp.Or(s.Value, "default")), Routine: true})
		p.apply(c)
	}
}

// fallBack puts the default in force until the policy is set again. Trying an expression
// anew each time would have flows go to and fro with whatever makes it fail.
func (c *Core) fallBack(kind policy.Kind, cause error) {
	if c.policies.failures == nil {
		c.policies.failures = map[policy.Kind]string{}
	}
	c.policies.failures[kind] = cause.Error()
	c.policies.changes++
	c.event(fmt.Sprintf("the policy %s has failed, so the default is in force until it is set again or rolled back: %v", kind, cause), netip.Addr{})
	byDefault, _ := prepare(kind, "")
	byDefault.apply(c)
}

func (c *Core) listPolicies() policy.List {
	var list policy.List
	list.Agents, list.Confirmed = c.confirmations()
	defaults := map[policy.Kind]string{
		policy.Routing: routingNames()[0], policy.Gateway: string(c.cfg.Policy), policy.Priority: string(c.cfg.Priorities.Usable().Policy),
	}
	for _, kind := range policy.Kinds {
		s, choices := c.policies.set[kind], choicesOf(kind)
		list.Policies = append(list.Policies, policy.Status{
			Kind: kind, Value: cmp.Or(s.Value, defaults[kind]), Default: s.Value == "",
			Expression: choices == nil, Choices: choices,
			Version: s.Version, SetAt: s.SetAt, Previous: s.Previous, Failure: c.policies.failures[kind], Note: c.noteOn(kind),
		})
	}
	return list
}

// noteOn says why a policy that is accepted may seem to do nothing.
func (c *Core) noteOn(kind policy.Kind) string {
	switch {
	case kind == policy.Routing && c.routing.mesh.cost != nil:
		return "the link cost is in force instead"
	case kind == policy.Gateway && c.policies.score != nil:
		return "it only chooses among the gateways with the highest score"
	case kind == policy.Priority && len(c.prioritiesInForce().Classes) == 0:
		return "no traffic has a class yet, so routers do not queue by priority"
	}
	return ""
}

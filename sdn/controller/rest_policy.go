package controller

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
)

const (
	// confirmTime is how long the answer to a change waits for the routers.
	confirmTime = 2 * time.Second
	confirmPoll = 10 * time.Millisecond
	// Routers that do not report the flows inside the mesh do so for watchTime after a
	// trial. The first trial waits sightingTime for their rates.
	watchTime    = 2 * time.Minute
	sightingTime = 3 * time.Second
)

func (s *server) addPolicies(to *rest.Server) {
	rest.Handle(to, "GET /v1/policies", func(r *http.Request) (policy.List, error) { return s.listPolicies(r.Context()) })
	rest.HandleBody(to, "PUT /v1/policies/{kind}", s.setPolicy)
	rest.HandleBody(to, "POST /v1/policies/{kind}/try", s.tryPolicy)
	rest.Handle(to, "POST /v1/policies/{kind}/rollback", s.rollBackPolicy)
	rest.Describe(to, "GET /v1/policies", "The policies in force, with their history and failures.")
	rest.Describe(to, "PUT /v1/policies/{kind}", "Put a policy in force. An empty value is the default.")
	rest.Describe(to, "POST /v1/policies/{kind}/try", "Which flows a value would move. Nothing changes.")
	rest.Describe(to, "POST /v1/policies/{kind}/rollback", "Return to the value before the last one set.")
}

func (s *server) listPolicies(ctx context.Context) (policy.List, error) {
	return call(ctx, s, func(time.Time) (policy.List, error) { return s.core.listPolicies(), nil })
}

func kindOf(r *http.Request) (policy.Kind, error) {
	kind := policy.Kind(r.PathValue("kind"))
	if !slices.Contains(policy.Kinds[:], kind) {
		return "", rest.NotFound.Errorf("there is no policy %.40q: use one of %v", kind, policy.Kinds)
	}
	return kind, nil
}

// offered is a request's value, checked.
type offered struct {
	prepared
	kind  policy.Kind
	value string
}

func offerOf(r *http.Request, body policy.Value) (o offered, err error) {
	if o.kind, err = kindOf(r); err != nil {
		return o, err
	}
	if body.Value == nil {
		return o, rest.BadRequest.Errorf(`the body needs a "value", which is "" for the default`)
	}
	o.value = strings.TrimRight(*body.Value, " \t\r\n") // what is before an expression counts for positions
	if choicesOf(o.kind) != nil {
		o.value = strings.ToLower(strings.TrimSpace(o.value))
	}
	if o.prepared, err = prepare(o.kind, o.value); err != nil {
		return o, rest.BadRequest.Errorf("%v", err)
	}
	return o, nil
}

func (s *server) setPolicy(r *http.Request, body policy.Value) (policy.List, error) {
	o, err := offerOf(r, body)
	if err != nil {
		return policy.List{}, err
	}
	return s.changePolicy(r.Context(), o.kind, func(old setting) (setting, error) { return old.with(time.Now().UTC(), o.value), nil })
}

func (s *server) rollBackPolicy(r *http.Request) (policy.List, error) {
	kind, err := kindOf(r)
	if err != nil {
		return policy.List{}, err
	}
	return s.changePolicy(r.Context(), kind, func(old setting) (setting, error) {
		if len(old.Previous) == 0 {
			return old, rest.Conflict.Errorf("the policy %s has no earlier value to roll back to", kind)
		}
		return old.undone(time.Now().UTC()), nil
	})
}

// changePolicy answers once the routers have confirmed the change, or have had their time.
func (s *server) changePolicy(ctx context.Context, kind policy.Kind, change func(setting) (setting, error)) (policy.List, error) {
	err := s.changeSettings(ctx, func(tx *store.Tx) error {
		old, _ := settings.Get(tx, string(kind))
		changed, err := change(old)
		if err == nil {
			settings.Put(tx, string(kind), changed)
		}
		return err
	})
	if err != nil {
		return policy.List{}, err
	}
	for deadline := time.Now().Add(confirmTime); ; time.Sleep(confirmPoll) {
		list, err := s.listPolicies(ctx)
		if err != nil || list.Confirmed == list.Agents || time.Now().After(deadline) {
			return list, err
		}
	}
}

func (s *server) tryPolicy(r *http.Request, body policy.Value) (policy.Trial, error) {
	o, err := offerOf(r, body)
	if err != nil {
		return policy.Trial{}, err
	}
	if o.kind == policy.Routing || o.kind == policy.LinkCost || o.kind == policy.ClassRule {
		ready, _ := call(r.Context(), s, func(now time.Time) (time.Time, error) { return s.core.watchMeshFlows(now), nil })
		select {
		case <-time.After(time.Until(ready)):
		case <-r.Context().Done():
		}
	}
	work, err := call(r.Context(), s, func(now time.Time) (func() policy.Trial, error) { return o.try(s.core, now), nil })
	if err != nil {
		return policy.Trial{}, err
	}
	trial := work()
	if trial.Flows == 0 && o.kind != policy.Priority {
		trial.Note = "the value is well formed, but no running flow depends on it, so it has not been run"
	}
	trial.Moves = append([]policy.Move{}, trial.Moves...) // a list, even if empty
	return trial, nil
}

// watchMeshFlows returns when the flows inside the mesh will have been counted.
func (c *Core) watchMeshFlows(now time.Time) time.Time {
	if !c.wantsMeshFlows() {
		c.routing.countedAt = now.Add(sightingTime)
	}
	c.routing.watchUntil = now.Add(watchTime)
	return c.routing.countedAt
}

package controller

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

// admin sets the policies of a diamond that is not balanced.
type admin struct {
	*traffic
	store *store.Store
}

func newAdmin(t *testing.T) admin {
	w := diamond(t)
	w.cfg.Balance = nil
	w.start()
	return admin{w, store.Memory()}
}

func (w admin) change(kind policy.Kind, edit func(setting) setting) {
	err := w.store.Update(context.Background(), func(tx *store.Tx) error {
		old, _ := settings.Get(tx, string(kind))
		settings.Put(tx, string(kind), edit(old))
		return nil
	})
	if err != nil {
		w.Fatal(err)
	}
	w.core.takeStored(w.now, w.store.Content())
	w.advance()
}

func (w admin) set(kind policy.Kind, value string) {
	w.change(kind, func(s setting) setting { return s.with(w.now, value) })
}

func (w admin) try(kind policy.Kind, value string) policy.Trial {
	w.Helper()
	p, err := prepare(kind, value)
	if err != nil {
		w.Fatal(err)
	}
	return p.try(w.core, w.now)()
}

func (w admin) wantFailure(kind policy.Kind, want string) {
	w.Helper()
	got := w.core.listPolicies().Policies[slices.Index(policy.Kinds[:], kind)].Failure
	if !strings.Contains(got, want) || want == "" && got != "" {
		w.Fatalf("the failure of %s is %q, want %q", kind, got, want)
	}
}

const shunRouter2 = `to == "10.0.0.2" ? 100 : 1`

func TestFlowsFollowASwitchOfTheRoutingPolicy(t *testing.T) {
	w := newAdmin(t)
	big, small := w.send(1, 4, 7*mbit), w.send(1, 4, 6*mbit)
	for _, step := range []struct {
		routing string
		hops    []int
	}{
		{"olsr", nil},
		{"fewest-intersections", []int{1, 6, 4}},
		{"fewest-hops", nil},
		{"minimum-load", []int{1, 6, 4}},
		{"", nil},
	} {
		w.set(policy.Routing, step.routing)
		w.flow(4 * time.Second) // less than the pause after a move
		w.wantPath(big)
		w.wantPath(small, step.hops...)
	}
	if w.flow(20 * time.Second); len(w.agent(6).paths) != 2 || w.core.wantsMeshFlows() {
		t.Errorf("the default has left something behind:\n%s", w.dump())
	}
}

func TestARoundOfTheOldPolicyIsDropped(t *testing.T) {
	w := newAdmin(t)
	s := w.send(1, 4, mbit)
	w.flow(2 * time.Second)
	w.set(policy.LinkCost, shunRouter2)
	if w.round == nil {
		t.Fatal("no round has begun")
	}
	w.set(policy.LinkCost, "")
	for range 5 {
		w.flow(time.Second)
		w.wantPath(s)
	}
}

func TestALinkCostIsTriedSetAndRolledBack(t *testing.T) {
	w := newAdmin(t)
	s := w.send(1, 4, mbit)
	w.flow(2 * time.Second)
	want := []policy.Move{{Flow: s.key, From: "OLSR's route", To: "10.0.0.1 10.0.0.6 10.0.0.4"}}
	if got := w.try(policy.LinkCost, shunRouter2); !slices.Equal(got.Moves, want) {
		t.Fatalf("the trial says %+v", got)
	}
	w.flow(10 * time.Second)
	w.wantPath(s)

	w.set(policy.LinkCost, shunRouter2)
	w.flow(4 * time.Second)
	w.wantPath(s, 1, 6, 4)

	w.start()
	w.core.takeStored(w.now, w.store.Content())
	w.flow(5 * time.Second)
	w.wantPath(s, 1, 6, 4)

	w.change(policy.LinkCost, func(s setting) setting { return s.undone(w.now) })
	w.flow(2 * time.Second)
	w.wantPath(s)
}

func TestALinkCostThatFailsFallsBackToTheRoutingPolicy(t *testing.T) {
	for source, want := range map[string]string{"1 / flows": "+Inf", "1 + 0 * (1 / flows)": "NaN", "-etx": "-1", "1 + 1 % flows": "1:7:", "etx +": "1:5:"} {
		w := newAdmin(t)
		big, small := w.send(1, 4, 7*mbit), w.send(1, 4, 6*mbit)
		w.set(policy.Routing, "fewest-intersections")
		w.set(policy.LinkCost, source)
		w.flow(6 * time.Second)
		w.wantFailure(policy.LinkCost, want)
		w.wantPath(big)
		w.wantPath(small, 1, 6, 4)
		w.set(policy.LinkCost, "1")
		w.flow(2 * time.Second)
		w.wantFailure(policy.LinkCost, "")
		w.wantPath(small)
	}
}

func TestAPolicysPathMustAnswerProbes(t *testing.T) {
	w := newAdmin(t)
	s := w.send(1, 4, mbit)
	w.deaf[addr(6)] = true
	w.set(policy.LinkCost, shunRouter2)
	w.flow(20 * time.Second)
	w.wantPath(s)
	clear(w.deaf)
	w.flow(shunTime)
	w.wantPath(s, 1, 6, 4)
}

func TestAFlowWhosePathBreaksGetsThePolicysNextBest(t *testing.T) {
	mesh := newTraffic(newWorld(t, 1, [][2]int{{1, 2}, {2, 4}, {1, 5}, {5, 6}, {6, 4}, {1, 7}, {7, 8}, {8, 9}, {9, 4}}...))
	mesh.cfg.Balance = nil
	mesh.upgrade(1, 4, 6, 8)
	mesh.start()
	w := admin{mesh, store.Memory()}
	s := w.send(1, 4, mbit)
	w.set(policy.LinkCost, shunRouter2)
	w.flow(4 * time.Second)
	w.wantPath(s, 1, 6, 4)
	w.afterEach, w.deaf[addr(6)] = nil, true
	w.flow(time.Second)
	w.wantPath(s)
	w.flow(settleTime + 2*time.Second)
	w.wantPath(s, 1, 8, 4)
}

func TestAPolicyThatAnotherOverridesSaysSo(t *testing.T) {
	w := newAdmin(t)
	for named, expression := range map[policy.Kind]policy.Kind{policy.Routing: policy.LinkCost, policy.Gateway: policy.GatewayScore} {
		for _, source := range []string{"etx", ""} {
			w.set(expression, source)
			if note := w.core.listPolicies().Policies[slices.Index(policy.Kinds[:], named)].Note; (note == "") != (source == "") {
				t.Errorf("with the %s %q, the note on %s is %q", expression, source, named, note)
			}
		}
	}
}

func TestOnlyRoutersThatApplyAChangeConfirmIt(t *testing.T) {
	w := newAdmin(t)
	w.agent(6).stuck = true
	w.set(policy.Priority, "single-flow")
	if _, confirmed := w.core.confirmations(); confirmed != 0 {
		t.Errorf("%d routers have confirmed what they have not heard", confirmed)
	}
	w.drain()
	if list := w.core.listPolicies(); list.Agents != 3 || list.Confirmed != 2 || w.core.prioritiesInForce().Policy != api.SingleFlow {
		t.Errorf("got %+v, want 2 of 3", list)
	}
}

func TestAClassRuleRanksOldAndNewFlows(t *testing.T) {
	w := newAdmin(t)
	old, other := w.open(1, 4).Key, w.open(1, 4).Key
	rule := fmt.Sprintf(`internet && sport != %d ? "high" : "normal"`, other.SrcPort)
	if got := w.try(policy.ClassRule, rule); got.Flows != 2 || !slices.Equal(got.Moves, []policy.Move{{Flow: old, From: "normal", To: "high"}}) {
		t.Errorf("the trial says %+v", got)
	}
	wantHigh := func(keys ...api.FlowKey) {
		t.Helper()
		var want []api.Class
		for _, key := range keys {
			want = append(want, api.ClassOf(key, api.High))
		}
		if w.run(time.Second); !slices.Equal(w.core.prioritiesInForce().Classes, want) {
			t.Fatalf("the classes are %v, want %v", w.core.prioritiesInForce().Classes, want)
		}
	}
	wantHigh()
	w.set(policy.ClassRule, rule)
	wantHigh(old)
	young := w.open(1, 4).Key
	wantHigh(old, young)
	w.agent(1).end(old)
	wantHigh(young)

	w.set(policy.ClassRule, fmt.Sprintf(`1 %% (sport - %d) < 9 ? "high" : ""`, young.SrcPort+1))
	wantHigh(other, young)
	w.open(1, 4)
	w.wantFailure(policy.ClassRule, "divide by zero")
	wantHigh()
}

func TestQueuesStayWhileAClassRuleHasNoFlow(t *testing.T) {
	w := newAdmin(t)
	w.set(policy.ClassRule, `"high"`)
	key := w.open(1, 4).Key
	w.agent(1).end(key)
	w.run(2 * time.Second)
	if p := w.core.prioritiesInForce(); len(p.Classes) == 0 || p.Of(key) != api.Ordinary {
		t.Errorf("the classes are %v, want one that selects nothing", p.Classes)
	}
	if w.set(policy.ClassRule, ""); len(w.core.prioritiesInForce().Classes) > 0 {
		t.Error("a class outlives the rule")
	}
}

func TestAClassRuleKeepsToWhatRoutersHold(t *testing.T) {
	w := newAdmin(t)
	w.afterEach = nil
	w.set(policy.ClassRule, `"low"`)
	for range maxSourceClasses + 5 {
		w.open(1, 4)
	}
	if got := len(w.core.prioritiesInForce().Classes); got != maxSourceClasses {
		t.Errorf("there are %d classes", got)
	}
}

func TestAGatewayScoreChoosesForNewFlows(t *testing.T) {
	w := newAdmin(t)
	w.makeGateways(6)
	w.start()
	wantGateway := func(want int) (f api.Flow) {
		t.Helper()
		for range 3 {
			if f = w.open(1, 6, 4); f.Gateway != addr(want) {
				t.Fatalf("a flow leaves by %v, want %v", f.Gateway, addr(want))
			}
		}
		return f
	}
	w.set(policy.Gateway, "nearest")
	running := wantGateway(6)
	if got := w.try(policy.GatewayScore, "etx"); got.Moving != 3 || got.Moves[0].To != "10.0.0.4" {
		t.Errorf("the trial says %+v", got)
	}
	if got := w.try(policy.GatewayScore, "etx / load"); got.Failure == "" || got.Moving != 0 {
		t.Errorf("the trial says %+v", got)
	}
	w.set(policy.GatewayScore, "etx")
	if wantGateway(4); w.agent(1).flows[running.Key] != running {
		t.Error("a running flow has changed")
	}
	w.set(policy.Gateway, "round-robin")
	w.set(policy.GatewayScore, "-etx")
	wantGateway(6)
	w.wantFailure(policy.GatewayScore, "")
	w.set(policy.Gateway, "nearest")
	w.set(policy.GatewayScore, "etx / load")
	wantGateway(6)
	w.wantFailure(policy.GatewayScore, "+Inf")
}

func TestHistoryIsBounded(t *testing.T) {
	var s setting
	for i := range 40 {
		s = s.with(time.Time{}, fmt.Sprint(i/2))
	}
	if len(s.Previous) != maxPrevious || s.undone(time.Time{}).undone(time.Time{}).Value != "17" || s.Version != 40 {
		t.Errorf("got %+v", s)
	}
}

package controller

import (
	"slices"
	"testing"

	"github.com/olsdn/olsdn/sdn/api"
)

// toldPriorities advances the core, and returns what each router is told of priorities.
func (w *world) toldPriorities() (told []api.Priorities) {
	for _, e := range w.core.Advance(w.now).Send {
		if e.Message.Priorities != nil {
			told = append(told, *e.Message.Priorities)
		}
	}
	return told
}

func TestPrioritiesReachEveryRouterAtABoundedRate(t *testing.T) {
	w := newWorld(t, 1, [2]int{1, 2})
	w.upgrade(1, 2)
	key := w.question(1).Key
	w.cfg.Priorities.Classes = []api.Class{{Proto: key.Proto, Priority: api.Low}}
	w.start()
	set := func(source classSource, p api.Priority) {
		if err := w.core.setClasses(source, []api.Class{api.ClassOf(key, p)}); err != nil {
			t.Fatal(err)
		}
	}
	want := func(p api.Priority) {
		t.Helper()
		if told := w.toldPriorities(); len(told) != 2 || told[0].Of(key) != p || !told[1].Equal(told[0]) {
			t.Fatalf("the routers are told %v, want the flow to be %s", told, p)
		}
	}
	set(ruleClasses, api.High)
	want(api.High)
	set(leaseClasses, api.Realtime)
	if told := w.toldPriorities(); told != nil {
		t.Fatalf("a second table follows at once: %v", told)
	}
	w.now = w.now.Add(priorityGap)
	want(api.Realtime)

	w.now = w.now.Add(priorityGap)
	set(leaseClasses, api.Realtime)
	tooMany := slices.Repeat([]api.Class{{Priority: api.Low}}, maxSourceClasses+1)
	if w.core.setClasses(leaseClasses, tooMany) == nil || w.core.setClasses(leaseClasses, []api.Class{{}}) == nil || w.core.setPriorityPolicy("fair") == nil {
		t.Error("something bad was accepted")
	}
	if told := w.toldPriorities(); told != nil {
		t.Errorf("nothing changed, but the routers are told %v", told)
	}
}

func TestRoutersAreGreetedWithPrioritiesInForce(t *testing.T) {
	for want, p := range []api.Priorities{{Policy: api.SingleFlow}, {LinkRate: 1e6}} {
		w := newWorld(t, 1, [2]int{1, 2})
		w.upgrade(1)
		w.cfg.Priorities = p
		w.restart()
		w.connect(w.agent(1))
		if got := len(slices.DeleteFunc(w.agent(1).down, func(m api.Message) bool { return m.Priorities == nil })); got != want {
			t.Errorf("with %+v a router gets %d tables", p, got)
		}
	}
}

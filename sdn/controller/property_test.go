package controller

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// randomWorld is a ring with chords, so that it stays connected as chords come and go.
func randomWorld(tb testing.TB, seed uint64, size, gateways int) *world {
	w := newWorld(tb, seed)
	for n := 1; n <= size; n++ {
		w.link(n, n%size+1, 1024)
	}
	for range size / 2 {
		w.changeLink()
	}
	for i, n := range w.rng.Perm(size) {
		if i < gateways {
			w.makeGateways(n + 1)
		}
		if i < gateways || w.rng.IntN(3) > 0 {
			w.upgrade(n + 1)
		}
	}
	return w
}

func (w *world) changeLink() {
	size := len(w.mesh)
	a, gap := w.rng.IntN(size), 1+w.rng.IntN(size/2)
	cost := 1024 * w.rng.Uint32N(4)
	if gap == 1 {
		cost += 1024
	}
	w.link(a+1, (a+gap)%size+1, cost)
}

func number(a netip.Addr) int { return int(a.As4()[2])<<8 | int(a.As4()[3]) }

// upset does one random thing, with messages still in flight.
func (w *world) upset() {
	a := w.agents[w.rng.IntN(len(w.agents))]
	switch n := w.rng.IntN(40); {
	case n == 0:
		w.restart()
	case n < 3:
		w.disconnect(a)
	case n < 7:
		w.changeLink()
		w.feed()
	case n < 10:
		w.now = w.now.Add(time.Duration(w.rng.IntN(8)) * time.Second)
		w.advance()
	case n < 13 && len(a.flows) > 0:
		a.end(sortedKeys(a.flows)[0])
	case !a.connected:
		w.connect(a)
	case n < 25 && a.first == nil:
		q := w.question(number(a.addr), number(w.agents[0].addr), number(w.agents[1].addr), number(w.agents[2].addr))
		a.say(api.Message{Question: &q})
	}
	for range w.rng.IntN(30) {
		w.deliver()
	}
}

func (w *world) chaos() {
	w.cfg.Avoid = []netip.Addr{addr(1), addr(1 + w.rng.IntN(len(w.mesh)))}
	w.afterEach = w.checkNoBlackHole
	w.start()
	for range 150 {
		w.upset()
	}
	for _, a := range w.agents {
		if !a.connected {
			w.connect(a)
		}
	}
	w.run(2 * sessionGrace)
}

// Through restarts, lost sessions and topology changes no packet is ever sent
// into a half-installed path. Afterwards every tunnelled flow has its two paths,
// and nothing else is left behind.
func TestChaosLosesAndLeaksNothing(t *testing.T) {
	detours := 0
	for seed := range uint64(150) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := randomWorld(t, seed, 7+int(seed%6), 3)
			w.chaos()
			w.checkConverged()
			for _, tunnel := range w.core.tunnels {
				detours += min(1, len(tunnel.want)-2)
			}
		})
	}
	if detours == 0 {
		t.Error("no path had a waypoint, so moving flows was not tested")
	}
}

func (w *world) checkConverged() {
	var flows, tunnelled, replies, paths int
	for _, a := range w.agents {
		flows, replies, paths = flows+len(a.flows), replies+len(a.replies), paths+len(a.paths)
		for key, f := range a.flows {
			if f.Path == 0 {
				continue
			}
			tunnelled++
			if out, back := w.ways(a.addr, key); out == nil || back == nil || back[len(back)-1] != a.addr {
				w.Fatalf("%v at %v goes by %v and returns by %v", f, a.addr, out, back)
			}
		}
	}
	wantPaths := 0
	for _, t := range w.core.tunnels {
		if !t.settled() {
			w.Fatalf("the tunnel %v never settled", t.ends)
		}
		wantPaths += len(t.want)
		if _, clean := w.core.walk(t.want); !clean && len(t.want) > 2 {
			w.Fatalf("the detour %v meets a router of %v", t.want, w.cfg.Avoid)
		}
	}
	got, want := []int{flows, replies, paths, paths}, []int{w.core.flows, tunnelled, wantPaths, w.core.paths}
	if !slices.Equal(got, want) {
		w.Fatalf("the routers hold %v flows, replies, paths and paths, want %v", got, want)
	}
}

func TestSeedReplays(t *testing.T) {
	var ends []string
	for range 2 {
		w := randomWorld(t, 5, 12, 3)
		w.chaos()
		ends = append(ends, w.dump())
	}
	if ends[0] != ends[1] {
		t.Fatalf("two runs of one seed ended in\n%s\nand\n%s", ends[0], ends[1])
	}
}

func TestEverythingIsForgottenInTheEnd(t *testing.T) {
	w := randomWorld(t, 1, 12, 3)
	w.chaos()
	for _, a := range w.agents {
		w.disconnect(a)
	}
	w.run(time.Minute)
	w.now = w.now.Add(abandonAfter)
	w.run(time.Minute)
	if c := w.core; len(c.agents)+len(c.tunnels)+c.flows+c.paths != 0 {
		t.Fatalf("left: %d agents, %d tunnels, %d flows, %d paths", len(c.agents), len(c.tunnels), c.flows, c.paths)
	}
}

// FuzzReceive has a router with a good certificate say anything at all.
func FuzzReceive(f *testing.F) {
	f.Add(`{"report":{"paths":[{"id":1,"hops":["10.0.0.1","10.9.9.9"]},{"id":2}],"done":true}}`)
	f.Add(`{"report":{"flows":[{"key":{"src":"1.1.1.1","dst":"2.2.2.2"},"gateway":"10.9.9.9","path":4}],"done":true}}`)
	f.Add(`{"question":{"key":{"src":"1.1.1.1","dst":"2.2.2.2"},"gateways":["","10.0.0.3","10.0.0.3"]}}`)
	f.Add(`{"topology":{"routers":[{"addr":"10.0.0.1","links":[{"to":"10.0.0.1"}],"networks":[""]}],"done":true}}`)
	f.Fuzz(func(t *testing.T, text string) {
		var m api.Message
		if json.Unmarshal([]byte(text), &m) != nil {
			return
		}
		w := twoGateways(t)
		w.afterEach = nil
		w.start()
		a := w.agent(1)
		w.connect(a)
		for range 2 { // as its first word, and once it is a member
			if w.core.Receive(w.now, a.addr, m) != nil {
				w.disconnect(a)
			}
			w.run(2 * sessionGrace)
		}
		w.open(2, 3, 5)
	})
}

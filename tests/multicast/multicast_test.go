package multicast

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
)

// show is a stream that runs to four receivers.
type show struct {
	*mesh
	*camera
	ann, bob, cat, dan, guest *receiver
	// first is the packet from which they get all.
	first int
}

func startShow(t *testing.T, ipv6 bool, gap time.Duration, paced bool) *show {
	m := startMesh(t, ipv6)
	s := &show{mesh: m, ann: m.listen(t, "ann"), bob: m.listen(t, "bob"), cat: m.listen(t, "cat"), dan: m.listen(t, "dan"), guest: m.listen(t, "guest")}
	m.lease(t, "ann bob cat dan")
	m.awaitWholeTree(t)
	if paced {
		s.camera = m.film(t, gap, s.steady()...)
	} else {
		s.camera = m.film(t, gap)
	}
	for _, r := range append(s.steady(), s.cat) {
		s.first = s.awaitAny(t, r)
	}
	return s
}

// steady returns the receivers that never leave.
func (s *show) steady() []*receiver { return []*receiver{s.ann, s.bob, s.dan} }

// checkCounters compares what each radio sends with the stream in its tunnel. The rest is OLSR and sessions.
func (s *show) checkCounters(t *testing.T, packets int, slack float64) {
	frame := float64(14 + 50 + 20 + 8 + payload)
	if s.Scenario.IPv6 {
		frame += 2 * 20
	}
	// One copy for each link on which the router sends.
	copies := map[string]float64{"home": 1, "relay": 1, "fork": 2, "old": 2, "west": 1, "far": 1, "east": 0, "north": 0}
	from, before := s.now(), map[string]float64{}
	for router := range copies {
		before[router] = s.radioBytes(t, router)
	}
	s.await(t, s.first, packets, append(s.steady(), s.cat)...)
	for router, want := range copies {
		// Reading counters takes time, so at least the awaited packets fall between two readings, and at most all.
		frames := (s.radioBytes(t, router) - before[router]) / frame
		least, most := frames/float64(s.now()-from), frames/float64(packets)
		if t.Logf("%s sends the stream %.3f to %.3f times", router, least, most); most < want-slack || least > want+slack {
			t.Errorf("%s should send it %v times", router, want)
		}
	}
}

// comeAndGo has one receiver join and leave at the fork, and another leave and
// join whose router passes the stream on, so that the tree changes its shape.
func (s *show) comeAndGo(t *testing.T) {
	const watch = 50
	// A leaver's packets are judged once one that was sent later has come all the way.
	gone := func(r *receiver) {
		labtest.Eventually(t, labtest.Patience, func() error {
			from := s.now()
			s.await(t, s.first, watch, s.steady()...)
			return r.got(0, from, from+watch/2)
		})
	}
	s.join(t, "guest")
	from := s.awaitAny(t, s.guest)
	s.leave(t, "cat")
	s.awaitTree(t, "home relay fork", "fork east", "fork old far north")
	gone(s.cat)
	s.join(t, "cat")
	s.awaitWholeTree(t)
	back := s.awaitAny(t, s.cat)
	s.await(t, from, watch, s.guest)
	s.leave(t, "guest")
	gone(s.guest)
	s.await(t, back, watch, s.cat)
	s.await(t, s.first, watch, s.steady()...)
	for _, r := range []*receiver{s.cat, s.guest} {
		r.mu.Lock()
		if slices.Max(r.counts) > 1 {
			t.Errorf("%s got a packet twice", r.name)
		}
		r.mu.Unlock()
	}
}

func TestStream(t *testing.T) {
	for _, ipv6 := range []bool{false, true} {
		t.Run(fmt.Sprint("ipv6=", ipv6), func(t *testing.T) {
			t.Parallel()
			s := startShow(t, ipv6, 4*time.Millisecond, true)
			t.Run("crosses each link once", func(t *testing.T) { s.checkCounters(t, 300, 0.5) })
			labtest.Must(t, s.guest.got(0, 0, s.now()))
			t.Run("is metered", s.checkMeter)
			t.Run("while receivers come and go", s.comeAndGo)
			if ipv6 {
				t.Run("and the controller and the routers restart", s.restartController)
			} else {
				t.Run("and the routers are upgraded", s.upgradeRouters)
				t.Run("is repaired", s.checkRepair)
			}
			t.Run("and ends", s.checkEnd)
		})
	}
}

func (s *show) checkMeter(t *testing.T) {
	admin, err := rest.NewClient(s.Node("controller").Path(socket), "")
	labtest.Must(t, err)
	labtest.Eventually(t, labtest.Patience, func() error {
		var counted struct{ Flows []struct{ Key api.FlowKey } }
		err := admin.Get(t.Context(), fmt.Sprintf("/v1/measurements/routers/%v/flows", s.Node("home").Addr), &counted)
		for _, flow := range counted.Flows {
			if flow.Key == (api.FlowKey{Src: s.Node("camera").Addr, Dst: s.group}) {
				return nil
			}
		}
		return errors.Join(err, fmt.Errorf("the sender's router counts %v", counted.Flows))
	})
}

// upgradeRouters takes one of each sort: the root, one that only copies, and one that also has a receiver.
// The last is only reloaded, with a change that replaces its agent.
func (s *show) upgradeRouters(t *testing.T) {
	for _, name := range []string{"home", "fork", "west", "north"} {
		router, signal := s.Node(name), syscall.SIGUSR2
		if name == "north" {
			router.Router.YAML, signal = strings.Replace(router.Router.YAML, "10m", "9m", 1), syscall.SIGHUP
		}
		labtest.Must(t, errors.Join(router.WriteConfig(), router.Signal(signal)))
		labtest.Eventually(t, labtest.Patience, func() error {
			if !strings.Contains(router.Log(), "adopted the switch") {
				return fmt.Errorf("%s has no successor", name)
			}
			return nil
		})
		s.await(t, s.first, 100, s.steady()...)
	}
	s.await(t, s.awaitAny(t, s.cat), 20, s.cat)
}

func (s *show) restartController(t *testing.T) {
	controller := s.Node("controller")
	controller.Kill()
	s.upgradeRouters(t)
	labtest.Must(t, controller.Start())
	s.awaitWholeTree(t)
	s.await(t, s.first, 50, s.steady()...)
}

func (s *show) checkRepair(t *testing.T) {
	if _, err := s.admin.Join(t.Context(), s.flow, s.Node("stranger").Addr); err == nil || !strings.Contains(err.Error(), "not an SDN router") {
		t.Errorf("a receiver behind a legacy router: %v", err)
	}
	labtest.Sh(t, s.Node("west"), "nft delete table netdev olsdn-multicast")
	s.await(t, s.awaitAny(t, s.cat), 50, s.cat)
	s.await(t, s.first, 0, s.steady()...)
}

func (s *show) checkEnd(t *testing.T) {
	labtest.Must(t, s.admin.End(t.Context(), s.flow))
	labtest.Must(t, s.Node("north").Stop())
	labtest.Sh(t, s.Node("north"), "! { ip -o link; nft list tables; } | grep olsdn")
	for _, router := range []string{"home", "east"} {
		labtest.Eventually(t, labtest.Patience, func() error {
			_, err := s.Node(router).Sh("! { nft list tables; ip maddr; } | grep -E 'olsdn-multicast|" + s.group.String() + "'")
			return err
		})
		if log := s.Node(router).Log(); strings.Contains(log, "not carried in full") {
			t.Errorf("%s complains:\n%s", router, log)
		}
	}
}

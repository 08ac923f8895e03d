package steering

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/o2o"
)

// The watched flow: frames of 1,000 bytes at 2 Mbit/s.
const (
	watchedFrame   = 1000
	watchedPayload = watchedFrame - 42
	watchedGap     = 4 * time.Millisecond
)

// watched is user - in - mid - old - gw - Internet, where old is a legacy router.
type watched struct {
	*lab.Lab
	api *rest.Client
	// names turns {in} and the like into addresses.
	names *strings.Replacer
}

func startWatched(t *testing.T) watched {
	t.Helper()
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			{Name: "in", Kind: lab.SDN}, {Name: "mid", Kind: lab.SDN}, {Name: "old"}, {Name: "gw", Kind: lab.SDN, Uplink: &lab.Uplink{}},
		},
		Links:       lab.Links("in-mid-old-gw"),
		Clients:     []lab.Client{{Name: "user", Router: "in"}},
		Controllers: []lab.Controller{{Name: "boss", Router: "mid"}},
		Fast:        true,
	})
	labtest.Converge(t, l)
	client, err := rest.NewClient(l.Node("boss").Path(config.DefaultAPISocket), "")
	labtest.Must(t, err)
	names := []string{"{flow}", fmt.Sprintf("src=%v&dst=%v", l.Node("user").Addr, lab.InternetAddr)}
	for _, name := range []string{"in", "mid", "old", "gw"} {
		names = append(names, "{"+name+"}", l.Node(name).Addr.String())
	}
	labtest.Eventually(t, switchPatience, func() error {
		if rules, err := dumpRules(l.Node("in"), inTable(o2o.PathTable)); len(rules) < 2 {
			return errors.Join(errors.New("no path leads to the gateway"), err)
		}
		return nil
	})
	w := watched{l, client, strings.NewReplacer(names...)}
	// A link is counted from when the switch has heard the neighbour.
	labtest.Eventually(t, switchPatience, func() error {
		return errors.Join(w.get(t.Context(), "links/{in}/{mid}/throughput", nil), w.get(t.Context(), "links/{mid}/{in}/throughput", nil))
	})
	return w
}

type measured struct {
	Value, Margin  float64
	Bytes, Packets uint64
	AgeMillis      int64 `json:"age_ms"`
	Ended          bool
}

func (w watched) get(ctx context.Context, path string, answer any) error {
	return w.api.Get(ctx, "/v1/measurements/"+w.names.Replace(path), answer)
}

// sendSteadily sends the watched flow until stop is called, which says how many packets that was.
func (w watched) sendSteadily(t *testing.T) (stop func() uint64) {
	t.Helper()
	to := netip.AddrPortFrom(lab.InternetAddr, 9000).String()
	sink, err := w.Node(lab.Internet).ListenPacket("udp", to)
	labtest.Must(t, err)
	conn, err := w.Node("user").Dial("udp", to)
	labtest.Must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	total := make(chan uint64, 1)
	go func() {
		defer sink.Close()
		defer conn.Close()
		sent, payload := uint64(0), make([]byte, watchedPayload)
		for next := time.Now(); ctx.Err() == nil; next = next.Add(watchedGap) {
			time.Sleep(time.Until(next))
			if _, err := conn.Write(payload); err == nil {
				sent++
			}
		}
		total <- sent
	}()
	return func() uint64 { cancel(); return <-total }
}

// TestMeasurementsSeeTheTraffic is not parallel, since every packet must be counted.
func TestMeasurementsSeeTheTraffic(t *testing.T) {
	labtest.Program(t, "ovs-vswitchd")
	w := startWatched(t)
	t.Run("topology", w.checkTopology)
	t.Run("what cannot be measured", w.checkRefusals)
	stop := w.sendSteadily(t)
	t.Run("free links", func(t *testing.T) {
		w.awaitReport(t, "{in}", positive)
		w.expectSome(t, "flow/throughput?{flow}", "links/{in}/{mid}/throughput", "links/{old}/{gw}/throughput", "routers/{mid}/throughput",
			"flow/delay?{flow}", "links/{mid}/{old}/delay", "routers/{gw}/delay")
	})
	t.Run("a lossy link", func(t *testing.T) {
		labtest.Must(t, w.SetLoss("in", "mid", 0.15))
		w.expectSome(t, "flow/loss?{flow}&over=2s", "links/{in}/{mid}/loss?over=2s", "routers/{in}/loss?over=2s")
		labtest.Must(t, w.SetLoss("in", "mid", 0))
	})
	t.Run("the final count", func(t *testing.T) { w.checkFinalCount(t, stop()) })
	t.Run("replies, and a new controller", func(t *testing.T) {
		back := w.startPing(t)
		w.expectSome(t, "flow/throughput"+back, "flow/delay"+back)
		w.restartController(t)
		w.awaitReport(t, "{gw}", positive)
	})
}

func positive(value float64) bool { return value > 0 }

// expectSome waits until each of these measurements has been above zero.
func (w watched) expectSome(t *testing.T, paths ...string) {
	t.Helper()
	for _, path := range paths {
		labtest.Eventually(t, switchPatience, func() error {
			var got measured
			if err := w.get(t.Context(), path, &got); err != nil || !positive(got.Value) {
				return errors.Join(fmt.Errorf("%s is %+v", path, got), err)
			}
			return nil
		})
	}
}

// awaitReport waits until a router has reported one flow at a rate that fits, without being asked.
func (w watched) awaitReport(t *testing.T, router string, fits func(rate float64) bool) {
	t.Helper()
	labtest.Eventually(t, switchPatience, func() error {
		var list struct{ Flows []struct{ Rate float64 } }
		err := w.get(t.Context(), "routers/"+router+"/flows", &list)
		if len(list.Flows) != 1 || !fits(list.Flows[0].Rate) {
			return errors.Join(fmt.Errorf("the flows are %+v", list), err)
		}
		return nil
	})
}

// startPing returns the query that selects its replies.
func (w watched) startPing(t *testing.T) (back string) {
	user := w.Node("user")
	ping, err := user.Ping(lab.InternetAddr)
	labtest.Must(t, err)
	t.Cleanup(func() { ping.Stop() })
	return fmt.Sprintf("?src=%v&dst=%v", lab.InternetAddr, user.Addr)
}

func (w watched) restartController(t *testing.T) {
	w.Node("boss").Kill()
	labtest.Must(t, w.Node("boss").Start())
}

func (w watched) checkTopology(t *testing.T) {
	var graph struct {
		Type  string
		Nodes []struct{ Properties struct{ SDN, Gateway bool } }
		Links []struct{ Cost float64 }
	}
	labtest.Must(t, w.api.Get(t.Context(), "/v1/topology", &graph))
	want := "NetworkGraph [{{true false}} {{true false}} {{false false}} {{true true}}]"
	if got := fmt.Sprintf("%s %v", graph.Type, graph.Nodes); got != want || len(graph.Links) < 3 || graph.Links[0].Cost < 1 {
		t.Errorf("got %+v, want %s and three links", graph, want)
	}
}

func (w watched) checkRefusals(t *testing.T) {
	for path, want := range map[string]string{
		"links/{mid}/{old}/loss":        "not measurable, because {old} is not an SDN router",
		"routers/{old}/throughput":      "not measurable, because {old} is not an SDN router",
		"links/{in}/{mid}/loss?over=1s": "not measurable, because only",
		"links/{in}/{gw}/delay":         "OLSR knows no link",
		"flow/throughput?{flow}":        "no SDN router counts the flow",
	} {
		if err := w.get(t.Context(), path, nil); err == nil || !strings.HasPrefix(err.Error(), w.names.Replace(want)) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
}

// The flow's rule would last five idle minutes, so it is given one second.
func (w watched) checkFinalCount(t *testing.T, sent uint64) (packets uint64) {
	in := w.Node("in")
	var rules []string
	var counted string
	labtest.Eventually(t, switchPatience, func() (err error) {
		time.Sleep(time.Second) // the switch's counters lag by up to half of it
		before := counted
		if rules, err = dumpRules(in, inTable(o2o.FlowTable)+",ip,nw_dst="+lab.InternetAddr.String()); len(rules) != 1 {
			return errors.Join(fmt.Errorf("the flow's rules are %q", rules), err)
		}
		if counted = ruleField(rules[0], "n_packets"); counted != before {
			return errors.New("its count still rises")
		}
		return nil
	})
	_, match, _ := strings.Cut(rules[0], "priority=")
	_, err := in.Run("ovs-ofctl", "-OOpenFlow14", "add-flow", "olsdn0", fmt.Sprintf("cookie=%s,%s,idle_timeout=1,send_flow_rem,priority=%s",
		ruleField(rules[0], "cookie"), inTable(o2o.FlowTable), match))
	labtest.Must(t, err)
	var got measured
	labtest.Eventually(t, switchPatience, func() error {
		if err := w.get(t.Context(), "flow/throughput?{flow}", &got); err != nil || !got.Ended {
			return errors.Join(errors.New("the flow has not ended"), err)
		}
		return nil
	})
	t.Logf("%d packets were sent, the switch counted %s, and the final count is %+v", sent, counted, got)
	if fmt.Sprint(got.Packets) != counted || got.Bytes != got.Packets*watchedFrame || got.Value != 0 {
		t.Error("the final count is not the switch's")
	}
	if got.Packets < sent {
		t.Error("the final count is less than was sent")
	}
	return got.Packets
}

package steering

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/o2o"
)

// The watched flow: frames of 1,000 bytes at 2 Mbit/s. A tunnel adds 50 to each.
const (
	watchedFrame   = 1000
	watchedPayload = watchedFrame - 42
	watchedGap     = 4 * time.Millisecond
	watchedRate    = 2e6
	tunnelledRate  = watchedRate * (watchedFrame + 50) / watchedFrame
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

type expected struct {
	path       string
	value, off float64
}

// expect asks for all at once, and again while a busy machine disturbs the traffic.
func (w watched) expect(t *testing.T, all ...expected) {
	t.Helper()
	labtest.Eventually(t, switchPatience, func() error {
		var asking sync.WaitGroup
		errs := make([]error, len(all))
		for i, want := range all {
			asking.Go(func() {
				var got measured
				errs[i] = w.get(t.Context(), want.path, &got)
				t.Logf("%s: %+v, %v; the lab set %.4g", want.path, got, errs[i], want.value)
				if errs[i] == nil && (math.Abs(got.Value-want.value) > want.off || got.AgeMillis > 3000) {
					errs[i] = fmt.Errorf("%s is %+v, want %g within %g", want.path, got, want.value, want.off)
				}
			})
		}
		asking.Wait()
		return errors.Join(errs...)
	})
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

// TestMeasurementsAgreeWithTheLab is not parallel, since it measures.
func TestMeasurementsAgreeWithTheLab(t *testing.T) {
	labtest.Program(t, "ovs-vswitchd")
	w := startWatched(t)
	t.Run("topology", w.checkTopology)
	t.Run("what cannot be measured", w.checkRefusals)
	stop := w.sendSteadily(t)
	t.Run("free links", w.checkFreeLinks)
	t.Run("a lossy link", w.checkLossyLink)
	t.Run("a full link", w.checkFullLink)
	t.Run("the final count", func(t *testing.T) { w.checkFinalCount(t, stop()) })
	t.Run("replies, and a new controller", w.checkReplies)
	t.Run("an idle agent", w.checkIdleAgent)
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

// awaitReport waits until a router has reported one flow at this rate, without being asked.
func (w watched) awaitReport(t *testing.T, router string, rate float64) {
	t.Helper()
	labtest.Eventually(t, switchPatience, func() error {
		var list struct{ Flows []struct{ Rate float64 } }
		err := w.get(t.Context(), "routers/"+router+"/flows", &list)
		if len(list.Flows) != 1 || math.Abs(list.Flows[0].Rate/rate-1) > 0.1 {
			return errors.Join(fmt.Errorf("the flows are %+v", list), err)
		}
		return nil
	})
}

func (w watched) checkFreeLinks(t *testing.T) {
	w.awaitReport(t, "{in}", watchedRate)
	w.expect(t,
		expected{"flow/throughput?{flow}", watchedRate, 0.03 * watchedRate},
		expected{"links/{in}/{mid}/throughput", tunnelledRate, 0.03 * watchedRate},
		expected{"links/{old}/{gw}/throughput", tunnelledRate, 0.03 * watchedRate},
		expected{"links/{mid}/{in}/throughput", 0, 0.02 * watchedRate},
		expected{"routers/{mid}/throughput", 2 * tunnelledRate, 0.06 * watchedRate},
		expected{"flow/loss?{flow}&over=2s", 0, 0.02},
		expected{"links/{in}/{mid}/loss?over=2s", 0, 0.02},
		expected{"flow/delay?{flow}", 0, 30},
		expected{"links/{mid}/{old}/delay", 0, 30},
		expected{"routers/{gw}/delay", 0, 30},
	)
}

func (w watched) checkLossyLink(t *testing.T) {
	labtest.Must(t, w.SetLoss("in", "mid", 0.15))
	w.expect(t, // 750 packets: three standard deviations are 0.04
		expected{"flow/loss?{flow}&over=3s", 0.15, 0.04},
		expected{"links/{in}/{mid}/loss?over=3s", 0.15, 0.04},
		expected{"routers/{in}/loss?over=3s", 0.15, 0.04},
	)
	labtest.Must(t, w.SetLoss("in", "mid", 0))
}

// A link of 1.6 Mbit/s drops what is too much, and its queue of 16,000 bytes is always full.
func (w watched) checkFullLink(t *testing.T) {
	const limit, queue = 1.6e6, 80
	labtest.Must(t, w.SetRate("mid", "old", limit))
	w.expect(t, expected{"links/{mid}/{old}/delay", queue, 10})
	w.expect(t,
		expected{"flow/loss?{flow}&over=3s", 1 - limit/tunnelledRate, 0.04},
		expected{"flow/delay?{flow}", queue, 10},
		expected{"routers/{gw}/delay", queue, 10},
		expected{"links/{in}/{mid}/delay", 0, 30},
	)
	w.expect(t, expected{"links/{old}/{gw}/throughput", limit, 0.1 * limit})
	labtest.Must(t, w.SetRate("mid", "old", 0))
}

// The flow's rule would last five idle minutes, so it is given one second.
func (w watched) checkFinalCount(t *testing.T, sent uint64) {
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
	// The switch may count twice the first packets, which waited for the controller.
	if waited := uint64(300 * time.Millisecond / watchedGap); got.Packets < sent || got.Packets > sent+waited {
		t.Error("the final count is not what was sent")
	}
}

func (w watched) checkReplies(t *testing.T) {
	const rate = 100 * 98 * 8 // of a ping's frames
	user := w.Node("user")
	ping, err := user.Ping(lab.InternetAddr)
	labtest.Must(t, err)
	defer ping.Stop()
	back := fmt.Sprintf("?src=%v&dst=%v", lab.InternetAddr, user.Addr)
	w.expect(t, expected{"flow/throughput" + back, rate, 0.1 * rate}, expected{"flow/delay" + back, 0, 30})
	w.Node("boss").Kill()
	labtest.Must(t, w.Node("boss").Start())
	w.awaitReport(t, "{gw}", rate)
}

func (w watched) checkIdleAgent(t *testing.T) {
	const span, limit = 6 * time.Second, 150
	gw := w.Node("gw")
	labtest.Sh(t, gw, `nft 'add table ip idle; add chain ip idle out { type filter hook output priority 0; }; add rule ip idle out tcp dport 6980 counter'`)
	sent := func() (bytes float64) {
		words := strings.Fields(labtest.Sh(t, gw, "nft list table ip idle"))
		_, err := fmt.Sscan(words[slices.Index(words, "bytes")+1], &bytes)
		labtest.Must(t, err)
		return bytes
	}
	labtest.Eventually(t, switchPatience, func() error {
		before := sent()
		time.Sleep(span)
		rate := (sent() - before) / span.Seconds()
		if t.Logf("%.0f bytes a second, with IP, TCP and TLS", rate); rate == 0 || rate >= limit {
			return fmt.Errorf("it sends %.0f bytes a second", rate)
		}
		return nil
	})
}

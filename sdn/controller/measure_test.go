package controller

import (
	"context"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/monitor"
)

func TestRequestsSharePolls(t *testing.T) {
	w := newWorld(t, 1, [2]int{1, 2})
	w.upgrade(1, 2)
	w.start()
	p := &w.core.poller
	ask := func(n int) *poll { return p.join(addr(1), api.Poll{Meters: []api.Meter{{Path: api.PathID(n)}}}) }
	polls := func(out Output) (n int) {
		for _, e := range out.Send {
			if e.Message.Poll != nil {
				n++
			}
		}
		return n
	}
	first := ask(1)
	for n := range 1000 {
		ask(1 + n%(api.BatchSize+1))
	}
	if n := polls(w.core.Advance(w.now)); n != 2 || len(first.Meters) != api.BatchSize {
		t.Fatalf("%d polls, the first of %d meters", n, len(first.Meters))
	}
	ask(1)
	next := w.now.Add(monitor.MinInterval)
	if out := w.core.Advance(w.now); polls(out) != 0 || out.Wake.After(next) || polls(w.core.Advance(next)) != 1 {
		t.Error("a further request does not wait for the next round, and no longer")
	}
	for _, router := range []int{2, 1, 1} {
		if err := w.core.Receive(next, addr(router), api.Message{Readings: &api.Readings{Poll: first.ID, EchoMicros: uint32(router)}}); err != nil {
			t.Fatal(err)
		}
	}
	if first.answer.EchoMicros != 1 {
		t.Errorf("the answer that counts is that of router %d", first.answer.EchoMicros)
	}
}

func TestLossBetween(t *testing.T) {
	stretch := linkStretch(addr(1), addr(2))
	read := func(second int64, sent, received uint64) round {
		return round{at: time.Unix(second, 0), spread: 50 * time.Millisecond, readings: map[place]api.Reading{
			stretch[0]: {Bytes: 100 * sent, Packets: sent}, stretch[1]: {Bytes: 100 * received, Packets: received},
		}}
	}
	for _, c := range []struct {
		after round
		loss  float64
		err   string
	}{
		{read(5, 1100, 580), 0.2, ""},
		{read(5, 1100, 610), 0, ""}, // a queue has drained
		{read(5, 1100, 500), 1, ""},
		{read(5, 1019, 519), 0, "only 19 packets"},
		{read(5, 1100, 40), 0, "not counted at both ends"}, // the far end has restarted
		{round{}, 0, "not counted at both ends"},
	} {
		got, err := lossBetween(lossPlan{stretches: [][2]place{stretch}}, read(0, 1000, 500), c.after)
		if c.err == "" && (err != nil || got.Value != c.loss || got.Margin != 0.02) || c.err != "" && (err == nil || !strings.Contains(err.Error(), c.err)) {
			t.Errorf("%+v: got %+v, %v", c.after.readings, got, err)
		}
	}
}

// serveREST puts the REST API in front of a world's core, whose routers answer no poll.
func serveREST(t *testing.T, w *world) *rest.Client {
	t.Helper()
	s := &server{core: w.core, calls: make(chan func())}
	front := rest.NewServer()
	s.addRoutes(front)
	address, err := front.ListenLoopback(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	go func(ctx context.Context) {
		for {
			select {
			case job := <-s.calls:
				job()
			case <-ctx.Done():
				return
			}
		}
	}(t.Context())
	go front.Serve(t.Context())
	client, _ := rest.NewClient("http://"+address.String(), "")
	return client
}

func TestMeasurementsSayWhatIsWrong(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{2, 3})
	w.upgrade(1)
	w.start()
	w.core.meters.Put(time.Now().Add(-time.Minute), addr(1), []api.Reading{{Meter: api.Meter{Link: addr(2)}, Rate: 7}})
	client := serveREST(t, w)
	for path, want := range map[string]string{
		"routers/roof/delay":                                   `router: "roof" is not an IP address`,
		"routers/10.0.0.1/speed":                               `"speed" is not throughput, loss or delay`,
		"routers/10.0.0.1/loss?over=5":                         `over: "5" is not a time from 1s to 30s`,
		"routers/10.0.0.1/delay?over=5s":                       "only to loss",
		"routers/10.0.0.9/delay":                               "no router with the main address 10.0.0.9",
		"routers/10.0.0.1/loss":                                "because none of the neighbours",
		"routers/10.0.0.2/flows":                               "because 10.0.0.2 is not an SDN router",
		"links/10.0.0.2/10.0.0.3/throughput":                   "because neither",
		"flow/loss?src=10.0.0.1":                               `dst: "" is not an IP address`,
		"flow/loss?src=10.0.0.1&dst=::1":                       "one family",
		"flow/loss?src=10.0.0.1&dst=10.0.0.2&sport=70000":      "from 0 to 65535",
		"flow/loss?src=10.0.0.1&dst=10.0.0.2&proto=17&sport=1": "A flow is a TCP connection",
	} {
		if err := client.Get(t.Context(), "/v1/measurements/"+path, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	silent := make(chan error)
	go func() { silent <- client.Get(t.Context(), "/v1/measurements/links/10.0.0.2/10.0.0.1/throughput", nil) }()
	var old measured
	err := client.Get(t.Context(), "/v1/measurements/links/10.0.0.1/10.0.0.2/throughput", &old)
	if err != nil || old.Value != 7 || old.AgeMillis < 60e3 {
		t.Errorf("a silent router's last report is %+v, %v", old, err)
	}
	if err := <-silent; err == nil || !strings.Contains(err.Error(), "because 10.0.0.1 does not answer") {
		t.Errorf("with no last report: %v", err)
	}
}

func TestAFlowIsMeasuredWhereItReallyPasses(t *testing.T) {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{2, 5}, [2]int{1, 3}, [2]int{3, 4}, [2]int{4, 5})
	w.upgrade(2, 4, 5)
	w.start()
	key := api.FlowKey{Src: addr(1), Dst: addr(5)}
	sees := func(router int, rate uint64) subject {
		w.core.learnFlow(w.core.agents[addr(router)], api.Flow{Key: key})
		w.core.meters.Put(w.now, addr(router), []api.Reading{{Meter: api.Meter{Flow: key}, Rate: rate}})
		s, err := w.core.flowSubject(key)
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	sees(2, 0) // on the route that it has left
	if s := sees(4, 1e6); s.throughput.places[0].router != addr(4) || s.loss.cannot == nil || s.delay.echo.To != addr(5) {
		t.Errorf("counted on the way only: %+v", s)
	}
	if s := sees(5, 1e6); s.loss.how != "counted at 10.0.0.4 and at 10.0.0.5" {
		t.Errorf("counted at its end too: %+v", s)
	}
}

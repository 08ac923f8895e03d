package overview

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func router(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}) }

func newLog() (*EventLog, *slog.Logger) {
	events := NewEventLog(time.Now())
	return events, events.Tee(slog.New(slog.DiscardHandler))
}

func TestAFollowerGetsEachEventOnceAndHearsOfGaps(t *testing.T) {
	events, log := newLog()
	log.Debug("unseen")
	log.With("part", "x").Warn("gateway down", "router", router(1), "after", time.Second)
	first, _ := events.after(0)
	if e := first.Events[0]; len(first.Events) != 1 || first.Missed || e.Level != "warn" || e.Router != router(1) || e.Text != "gateway down, after 1s, part x" {
		t.Fatalf("got %+v", first)
	}
	if again, _ := events.after(first.Last); len(again.Events) > 0 || again.Missed {
		t.Errorf("nothing has happened, and yet: %+v", again)
	}
	for range maxEvents + 1 {
		log.Info(strings.Repeat("é", maxText))
	}
	late, _ := events.after(first.Last)
	if !late.Missed || len(late.Events) != maxEvents || len(late.Events[0].Text) > maxText {
		t.Errorf("after an overflow: missed %v, %d events", late.Missed, len(late.Events))
	}
	if restarted, _ := NewEventLog(time.Now().Add(time.Second)).after(late.Last); !restarted.Missed {
		t.Error("a restart goes unnoticed")
	}
}

func TestAFollowerWaitsForTheNextEvent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		events, log := newLog()
		ask := func(query string) (Events, error) {
			return events.answer(httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/?"+query, http.NoBody))
		}
		start := time.Now()
		time.AfterFunc(3*time.Second, func() { log.Info("news") })
		if got, err := ask("wait=30s"); err != nil || len(got.Events) != 1 || time.Since(start) != 3*time.Second {
			t.Errorf("got %+v, %v after %v", got, err, time.Since(start))
		}
		for _, query := range []string{"wait=31s", "wait=-1s", "wait=5", "after=x"} {
			if _, err := ask(query); err == nil {
				t.Errorf("%s is accepted", query)
			}
		}
	})
}

func TestHistoryKeepsADayInBoundedRoom(t *testing.T) {
	var h History
	if empty := h.last(time.Hour); len(empty.Times)+len(empty.Gateways) > 0 {
		t.Errorf("got %+v", empty)
	}
	now := time.Unix(1e9, 0)
	for i := range int(25 * time.Hour / SampleInterval) {
		now = now.Add(SampleInterval)
		h.Add(now, map[netip.Addr]Use{router(1): {Down: uint64(i % 2 * 200), Up: 5}})
	}
	if got := h.last(15 * time.Second); fmt.Sprint(got.Gateways) != "[{10.0.0.1 [200 0 200] [5 5 5]}]" || !got.Times[2].Equal(now) {
		t.Errorf("got %+v", got)
	}
	if day := h.last(24 * time.Hour); len(day.Times) != maxSamples || day.StepSeconds != 120 || day.Gateways[0].Down[0] != 100 {
		t.Errorf("a day has %d samples of %d s", len(day.Times), day.StepSeconds)
	}
	crowd := map[netip.Addr]Use{}
	for n := range 2 * maxGateways {
		crowd[router(n)] = Use{Down: uint64(n)}
	}
	h.Add(now, crowd)
	if got := h.last(SampleInterval).Gateways; len(got) != maxGateways || got[0].Router != router(maxGateways) {
		t.Errorf("%d gateways are kept, from %v on", len(got), got[0].Router)
	}
}

func TestPresenceNamesFewAndCountsMany(t *testing.T) {
	events, log := newLog()
	var p Presence
	var all []netip.Addr
	for n := range 20 {
		all = append(all, router(n))
	}
	for _, seen := range [][]netip.Addr{all, all[1:], all[:1]} {
		p.See(log, seen)
	}
	var got []string
	for _, e := range events.events {
		got = append(got, e.Text)
	}
	if want := "router unreachable; many routers unreachable, count 19; router reachable"; strings.Join(got, "; ") != want {
		t.Errorf("got %q", got)
	}
}

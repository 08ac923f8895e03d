package controller

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/sdn/api"
)

func (w *world) listTraffic(t *testing.T, query string) (traffic overview.Traffic) {
	t.Helper()
	if err := serveREST(t, w).Get(t.Context(), "/v1/traffic"+query, &traffic); err != nil {
		t.Fatal(err)
	}
	return traffic
}

// wantStory takes the ways as "path, replies, backups", each as its hops and its route.
func (w *world) wantStory(t *testing.T, key api.FlowKey, ways string, reasons ...string) overview.Flow {
	t.Helper()
	for _, f := range w.listTraffic(t, "").Flows {
		if f.Key != key {
			continue
		}
		if got := strings.ReplaceAll(fmt.Sprint(f.Path, f.ReplyPath, f.Backups), "10.0.0.", ""); got != ways {
			t.Errorf("%v goes by %s, want %s", key, got, ways)
		}
		for _, reason := range reasons {
			if !strings.Contains(f.Reason, reason) {
				t.Errorf("the reason %q lacks %q", f.Reason, reason)
			}
		}
		return f
	}
	t.Fatalf("%v is not listed", key)
	return overview.Flow{}
}

func TestTrafficListsEachFlowOnceWithItsRoute(t *testing.T) {
	w := diamond(t)
	big, small := w.send(1, 4, 6*mbit), w.send(1, 4, 2.5*mbit)
	w.flow(20 * time.Second)
	w.wantStory(t, big.key, "{[] [1 2 3 4]} {[] []} []", "OLSR's route, with no tunnel")
	w.wantStory(t, small.key, "{[1 6 4] [1 5 6 7 4]} {[] []} []", "busy link")

	for query, want := range map[string]string{
		"": "2 [6000000 2500000]", "?limit=1": "2 [6000000]", "?router=10.0.0.4": "2 [6000000 2500000]", "?router=10.0.0.6": "0 []",
		fmt.Sprintf("?search=:%d+>", small.key.SrcPort): "1 [2500000]",
	} {
		traffic, rates := w.listTraffic(t, query), []uint64{}
		for _, f := range traffic.Flows {
			rates = append(rates, f.Rate)
		}
		if got := fmt.Sprint(traffic.Total, rates); got != want {
			t.Errorf("%q lists %s, want %s", query, got, want)
		}
	}
	client := serveREST(t, w.world)
	for _, query := range []string{"limit=0", "limit=1001", "limit=x", "router=roof"} {
		name, _, _ := strings.Cut(query, "=")
		if err := client.Get(t.Context(), "/v1/traffic?"+query, nil); err == nil || !strings.Contains(err.Error(), name+": ") {
			t.Errorf("%s: %v", query, err)
		}
	}
}

func TestTrafficShowsTheDetourOfADownload(t *testing.T) {
	w := diamond(t)
	w.download(1, 4, 7*mbit)
	small := w.download(1, 4, 6*mbit)
	w.flow(20 * time.Second)
	f := w.wantStory(t, small.key.Reverse(), "{[1 4] [1 2 3 4]} {[4 6 1] [4 7 6 5 1]} []", "only gateway", "Its replies take a path of their own")
	if f.ReplyRate != 6*mbit || f.Gateway != addr(4) {
		t.Errorf("got %+v", f)
	}
}

func TestTrafficNamesTheLeaseBehindAPath(t *testing.T) {
	w := newTenant(t)
	w.send(1, 4, mbit)
	w.pass(3 * time.Second)
	s := w.send(1, 4, mbit)
	id := w.mustLease(s, aside)
	w.pass(10 * time.Second)
	w.wantStory(t, s.key, "{[1 6 4] [1 5 6 7 4]} {[] []} []", "under the lease "+id)
}

func TestAFlowRemembersWhyItGotItsGateway(t *testing.T) {
	w := newWorld(t, 1, [2]int{9, 1}, [2]int{1, 2}, [2]int{1, 3})
	w.upgrade(1, 2, 3)
	w.makeGateways(2, 3)
	w.start()
	f := w.ask(1, w.question(9, 2, 3)) // from behind a legacy router
	ways := strings.ReplaceAll("{[1 g] [9 1 g]} {[g 1] [g 1 9]} []", "g", fmt.Sprint(number(f.Gateway)))
	w.wantStory(t, f.Key, ways, fmt.Sprintf("The policy weighted chose %v among 2 gateways.", f.Gateway))
	w.start()
	w.wantStory(t, f.Key, ways, "when this controller learnt of it")
}

func TestTrafficShowsACriticalPairsBackup(t *testing.T) {
	w := paperWorld(t, oneAndThree)
	key := api.FlowKey{Src: addr(1), Dst: clientsOf(3).Addr().Next()}
	w.core.learnFlow(w.core.agents[addr(1)], api.Flow{Key: key})
	w.wantStory(t, key, "{[] [1 2 3]} {[] []} [{[1 4 5 3] [1 4 5 3]}]", "critical pair")
}

func TestTopologyHasNamesAndLoadWhereItIsCounted(t *testing.T) {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{2, 3})
	w.upgrade(1)
	w.cfg.Place = func(a netip.Addr) overview.Place { return overview.Place{Name: fmt.Sprint("roof", number(a))} }
	w.start()
	w.core.meters.Put(w.now, addr(1), []api.Reading{{Meter: api.Meter{Link: addr(2)}, Rate: 7}, {Meter: api.Meter{Link: addr(2), In: true}, Rate: 9}})
	g, err := w.core.picture(clientsOf(3).Addr().Next()).netJSON()
	var got []string
	for _, n := range g.Nodes {
		got = append(got, fmt.Sprint(n.Label, ":", n.Properties.Controller))
	}
	for _, l := range g.Links {
		if p := l.Properties; p.Load != nil {
			got = append(got, fmt.Sprint(l.Source, " ", *p.Load, *p.ReverseLoad))
		}
	}
	if want := "[roof1:true roof2:false roof3:true 10.0.0.1 7 9 10.0.0.2 9 7]"; err != nil || fmt.Sprint(got) != want {
		t.Errorf("got %v, %v; want %s", got, err, want)
	}
}

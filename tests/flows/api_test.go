package flows

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/olsdn/olsdn/client"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
)

func TestAnApplicationCannotSeeOrChangeAnothersFlows(t *testing.T) {
	t.Parallel()
	c, ctx := startController(t, 1), t.Context()
	phone, tv, raw := c.client(pki.Application, "phone"), c.client(pki.Application, "tv"), c.rest(pki.Application, "tv")
	var before, after api.LeaseList
	labtest.Must(t, raw.Get(ctx, "/v1/flows", &before))
	call := add(t, phone, udpTo(5004, 1e5))
	labtest.Must(t, raw.Get(ctx, "/v1/flows", &after))
	if len(after.Flows) > 0 || after.Version != before.Version {
		t.Errorf("the other's list has gone from %v to %v", before, after)
	}
	unknown := wantRefusal(t, errorOf(tv.Get(ctx, "unknown")), client.NotFound).Message
	for _, err := range []error{
		errorOf(tv.Get(ctx, call.ID)), errorOf(tv.Renew(ctx, call.ID, time.Second)), errorOf(tv.Join(ctx, call.ID, server)), tv.End(ctx, call.ID),
	} {
		if got := wantRefusal(t, err, client.NotFound).Message; got != strings.Replace(unknown, "unknown", call.ID, 1) {
			t.Errorf("%q differs from the answer for no flow", got)
		}
	}
	refusal := wantRefusal(t, errorOf(tv.Add(ctx, client.Request{Src: laptop, Dst: server, Kind: "bulk"})), client.Conflict)
	if strings.Contains(refusal.Message, call.ID) || strings.Contains(refusal.Message, "phone") {
		t.Errorf("%q names the other's flow", refusal.Message)
	}
	if quotas, err := tv.Quotas(ctx); err != nil || len(quotas) != 1 || quotas[0].Application != "tv" || quotas[0].UsedFlows > 0 {
		t.Errorf("got the quotas %v, %v", quotas, err)
	}
	wantRefusal(t, raw.Do(ctx, http.MethodPost, "/v1/flows", api.Lease{Owner: "phone", LeaseRequest: udpTo(1, 0)}, nil), client.BadRequest)
	wantRefusal(t, errorOf(c.client(pki.Application, api.Everyone).List(ctx)), rest.Forbidden)

	admin := c.client(pki.Admin, "root")
	own := add(t, admin, udpTo(1, 0))
	wantRefusal(t, c.client(pki.Application, "root").End(ctx, own.ID), client.NotFound)
	if all, err := admin.List(ctx); err != nil || len(all) != 2 || all[0].Owner != "phone" || !all[0].Expires.Equal(call.Expires) {
		t.Errorf("the admin sees %v, %v", all, err)
	}
	labtest.Must(t, admin.End(ctx, call.ID))
}

// rush asks for twelve flows at once, and counts those that are accepted.
func rush(t *testing.T, c *client.Client, firstPort uint16, rate uint64, refusal rest.Code) int32 {
	var accepted atomic.Int32
	var asking sync.WaitGroup
	for i := range uint16(12) {
		asking.Go(func() {
			if _, err := c.Add(t.Context(), udpTo(firstPort+i, rate)); err == nil {
				accepted.Add(1)
			} else if refused, is := errors.AsType[*client.Error](err); !is || refused.Code != refusal {
				t.Error(err)
			}
		})
	}
	asking.Wait()
	return accepted.Load()
}

func TestAnApplicationCannotExceedItsQuota(t *testing.T) {
	t.Parallel()
	c, ctx := startController(t, 2), t.Context()
	phone, admin := c.client(pki.Application, "phone"), c.rest(pki.Admin, "root")
	set := func(change api.QuotaChange) {
		labtest.Must(t, admin.Do(ctx, http.MethodPatch, "/v1/quotas/phone", change, nil))
	}
	set(api.QuotaChange{Flows: new(5), Rate: new(uint64(3e5)), Priority: api.High})
	wantRefusal(t, errorOf(phone.Add(ctx, client.Request{Src: laptop, Dst: server, Kind: "voice"})), client.OverQuota)
	if byRate, byCount := rush(t, phone, 100, 1e5, client.OverQuota), rush(t, phone, 200, 0, client.OverQuota); byRate != 3 || byCount != 2 {
		t.Errorf("%d flows with a rate and %d with none are accepted, want 3 and 2", byRate, byCount)
	}
	flows, err := phone.List(ctx)
	labtest.Must(t, err)
	wantRefusal(t, errorOf(phone.Renew(ctx, flows[0].ID, 25*time.Hour)), client.OverQuota)
	wantRefusal(t, c.rest(pki.Application, "phone").Do(ctx, http.MethodDelete, "/v1/quotas/phone", nil, nil), rest.Forbidden)
	labtest.Must(t, phone.End(ctx, flows[0].ID))
	add(t, phone, udpTo(300, 1e5))

	set(api.QuotaChange{Flows: new(1)})
	wantRefusal(t, errorOf(phone.Renew(ctx, flows[1].ID, 2*time.Hour)), client.OverQuota)
	labtest.Must(t, errorOf(phone.Renew(ctx, flows[1].ID, 10*time.Minute)))
}

func TestARefusalNamesTheBottleneck(t *testing.T) {
	t.Parallel()
	c, ctx := startController(t, 3), t.Context()
	admin := c.client(pki.Admin, "root")
	if n := rush(t, admin, 100, 1.5e6, client.NoCapacity); n != 2 {
		t.Errorf("%d flows of 1.5 Mbit/s are accepted on 4 Mbit/s", n)
	}
	refusal := wantRefusal(t, errorOf(admin.Add(ctx, udpTo(1, 2e6))), client.NoCapacity)
	const want = "the bottleneck is the link from 10.0.0.2 to 10.0.0.3: it has 1 Mbit/s left to reserve, and the flow needs 2 Mbit/s"
	if refusal.Message != want || *refusal.Bottleneck != (rest.Bottleneck{From: middle, To: east, Free: 1e6}) {
		t.Errorf("got %q, %v", refusal.Message, refusal.Bottleneck)
	}
	last := add(t, admin, udpTo(1, refusal.Bottleneck.Free))
	if !slices.Equal(last.Path, []netip.Addr{west, middle, east}) {
		t.Errorf("got the path %v", last.Path)
	}
	tonight := udpTo(2, 4e6)
	tonight.Start = time.Now().Add(2 * time.Hour)
	if flow := add(t, admin, tonight); flow.State != api.Scheduled {
		t.Errorf("a flow for later is %s", flow.State)
	}
	labtest.Must(t, errorOf(admin.Renew(ctx, last.ID, 90*time.Minute)))
	wantRefusal(t, errorOf(admin.Renew(ctx, last.ID, 3*time.Hour)), client.NoCapacity)
	wantRefusal(t, errorOf(admin.Add(ctx, client.Request{Src: laptop, Dst: netip.MustParseAddr("192.168.9.9")})), client.NoRoute)
}

func TestFlowsAreWatchedKeptAndExpireAcrossARestart(t *testing.T) {
	t.Parallel()
	c := startController(t, 4)
	phone := c.client(pki.Application, "phone")
	var seen sync.Map
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() { _ = phone.Watch(t.Context(), func(f client.Flow) { seen.Store(f.ID, f) }) })
	await := func(id string, holds func(client.Flow) bool) (flow client.Flow) {
		t.Helper()
		labtest.Eventually(t, labtest.Patience, func() error {
			value, _ := seen.Load(id)
			if flow, _ = value.(client.Flow); !holds(flow) {
				return fmt.Errorf("the watch last saw %+v", flow)
			}
			return nil
		})
		return flow
	}
	is := func(state api.LeaseState) func(client.Flow) bool {
		return func(f client.Flow) bool { return f.State == state }
	}
	long := await(add(t, phone, udpTo(1, 1e6)).ID, is(api.Active))
	short := await(add(t, phone, udpTo(2, 0)).ID, is(api.Active))
	mustShorten(t, errorOf(phone.Renew(t.Context(), short.ID, 2*time.Second)))

	c.kill()
	c.start()
	await(short.ID, is(api.Ended))
	wantRefusal(t, errorOf(phone.Renew(t.Context(), short.ID, time.Hour)), client.NotFound)
	labtest.Must(t, errorOf(phone.Get(t.Context(), long.ID)))
	await(long.ID, func(f client.Flow) bool { return reflect.DeepEqual(f, long) })

	keeping, stop := context.WithCancel(t.Context())
	defer stop()
	running.Go(func() { _ = phone.Keep(keeping, long) })
	await(long.ID, func(f client.Flow) bool { return f.Expires.After(long.Expires) })
	stop()
	await(long.ID, is(api.Ended))
}

func TestTheCommandLine(t *testing.T) {
	t.Parallel()
	c := startController(t, 5)
	admin, phone, id := c.identity(pki.Admin, "root"), c.identity(pki.Application, "phone"), ""
	for _, step := range []struct {
		who, line, want string
		fails           bool
	}{
		{phone, "list", "There are no flows.", false},
		{phone, "add 192.168.1.2 192.168.3.2:5004 --proto udp --kind voice", "path 10.0.0.1 10.0.0.2 10.0.0.3", false},
		{phone, "show ID", "voice, priority realtime, 100 kbit/s reserved", false},
		{admin, "list", "phone 192.168.1.2 > 192.168.3.2:5004 udp realtime 100 kbit/s", false},
		{phone, "renew ID --for 1h --json", `"duration_s":3600`, false},
		{phone, "add 192.168.1.2 192.168.3.2 --proto tcp --size 1GB --for 30m", "the bottleneck is the link from 10.0.0.2 to 10.0.0.3", true},
		{phone, "add 192.168.1.2 192.168.3.2 --proto tcp --size 1GB --for 2h --start 1h", "state scheduled", false},
		{phone, "add laptop 192.168.3.2", `"laptop" is not an address`, true},
		{phone, "add 192.168.1.2 192.168.3.2 --for 0s", "--for: want a duration above zero", true},
		{phone, "add 192.168.1.2 224.0.0.1", "not a multicast group that may leave its link", true},
		{phone, "add 192.168.1.2 239.1.1.1 --receiver 192.168.3.2", "the receiver 192.168.3.2 is behind 10.0.0.3", true},
		{phone, "join ID 192.168.3.9", "192.168.3.2 is not a multicast group", true},
		{phone, "quota set phone --flows 99", "needs an admin's certificate", true},
		{admin, "quota set * --flows 2 --rate 2Mbit --for 4h --networks 192.168.1.0/24", "* 0 of 2", false},
		{phone, "quota", "phone 2 of 2 1.11 Mbit/s of 2 Mbit/s realtime 4h0m0s 192.168.1.0/24", false},
		{admin, "quota reset *", "* 0 of 16", false},
		{phone, "end ID", "has ended", false},
		{phone, "end ID", "there is no flow", true},
		{phone, "quota", "24h0m0s own", false},
		{phone, "add 192.168.1.2 192.168.3.2 --kind bulk", "is for flows from or to the host that asks, 127.", true},
		{admin, "quota set * --networks any", "0.0.0.0/0 ::/0", false},
		{admin, "quota set tv --networks own", "24h0m0s own", false},
		{phone, "add 192.168.1.2 239.1.1.1 --kind video", "receivers none", false},
		{phone, "join ID 192.168.1.7 192.168.1.8", "receivers 192.168.1.7 192.168.1.8", false},
		{phone, "join ID 192.168.3.2", "is behind 10.0.0.3", true},
		{phone, "leave ID 192.168.1.7", "receivers 192.168.1.8", false},
	} {
		output, err := c.olsdn(step.who, strings.Replace(step.line, "ID", id, 1))
		words := strings.Fields(output)
		if !strings.Contains(strings.Join(words, " "), step.want) || (err != nil) != step.fails {
			t.Fatalf("%s: got %v and\n%s\nwant %q", step.line, err, output, step.want)
		}
		if words[0] == "id" && !strings.Contains(step.line, "--start") {
			id = words[1]
		}
	}
}

package lease

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

// request is from 10.1.0.1 to 10.2.0.1 unless its fields say otherwise.
func request(t *testing.T, fields string) (q api.LeaseRequest) {
	t.Helper()
	if err := json.Unmarshal([]byte(strings.TrimSuffix(`{"src":"10.1.0.1","dst":"10.2.0.1",`+fields, ",")+"}"), &q); err != nil {
		t.Fatal(err)
	}
	return q
}

func outcome(err error) string {
	if refusal, is := errors.AsType[*rest.Error](err); is {
		return fmt.Sprint(refusal.Code, " ", err)
	}
	return fmt.Sprint(err)
}

const accepted = "<nil>"

func TestARequestGetsDefaultsOrNamesItsFault(t *testing.T) {
	for fields, want := range map[string]string{
		``:                                    "data normal 0 12:00:00 12:05:00",
		`"kind":"Voice","proto":"UDP"`:        "voice realtime 100000 12:00:00 12:05:00",
		`"kind":"video","priority":"low"`:     "video low 2000000 12:00:00 12:05:00",
		`"size":55000000,"duration_s":100`:    "data normal 4400000 12:00:00 12:01:40",
		`"start":"2030-01-01T14:30:00+02:00"`: "data normal 0 12:30:00 12:35:00",
		`"start":"2030-01-01T11:59:30Z"`:      "data normal 0 12:00:00 12:05:00",
		`"dst":"::ffff:10.2.0.1"`:             "data normal 0",

		`"src":""`:                           "bad_request src: an address is needed",
		`"src":"239.1.1.1"`:                  "bad_request src:",
		`"dst":"127.0.0.1"`:                  "bad_request dst:",
		`"dst":"10.1.0.1"`:                   "bad_request dst:",
		`"dst":"fd00::1"`:                    "bad_request dst: fd00::1 and the sender",
		`"dport":80`:                         "bad_request proto: a port needs",
		`"proto":"sctp"`:                     "bad_request proto:",
		`"kind":"fax"`:                       "bad_request kind:",
		`"priority":"control"`:               "bad_request priority:",
		`"routing":"scenic"`:                 "bad_request routing:",
		`"rate":1,"size":1`:                  "bad_request rate, size:",
		`"size":18446744073709551615`:        "bad_request rate, size:",
		`"duration_s":4294967295`:            "bad_request duration_s:",
		`"start":"2030-01-01T11:00:00Z"`:     "bad_request start:",
		`"start":"9999-01-01T11:00:00Z"`:     "bad_request start:",
		`"receivers":["10.3.0.1"]`:           "bad_request receivers:",
		`"dst":"239.1.1.1","proto":"tcp"`:    "bad_request proto:",
		`"dst":"239.1.1.1","receivers":[""]`: "bad_request receivers:",
	} {
		r, err := New("x", "", request(t, fields), noon)
		got := fmt.Sprintf("%s %s %d %s %s", r.Kind, r.Priority, r.Rate, r.Start.Format(time.TimeOnly), r.Expires.Format(time.TimeOnly))
		if err != nil {
			got = outcome(err)
		}
		if !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q, want %q", fields, got, want)
		}
	}
}

func TestAdmissionBesideOtherLeases(t *testing.T) {
	const (
		later = `"start":"2030-01-01T12:05:00Z",`
		back  = `"src":"10.2.0.1","dst":"10.1.0.1",`
		call  = `"proto":"udp","dport":5004,"kind":"video",`
	)
	s := store.Memory()
	err := s.Update(t.Context(), func(tx *store.Tx) error {
		first, _ := New("first", "phone", request(t, call), noon)
		Table.Put(tx, first.ID, first)
		return errors.Join(
			SetQuota(tx, api.Everyone, api.QuotaChange{Rate: new(uint64(3e6))}),
			SetQuota(tx, "nobody", api.QuotaChange{Flows: new(0)}),
			SetQuota(tx, "backup", api.QuotaChange{Priority: "Normal", Networks: &[]netip.Prefix{netip.MustParsePrefix("10.9.0.0/16")}}),
		)
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ owner, fields, want string }{
		{"phone", `"rate":1000000`, accepted},
		{"phone", `"rate":1000001`, `over_quota the quota of "phone" is 3 Mbit/s: its other flows take 2 Mbit/s`},
		{"phone", later + `"rate":3000000`, accepted},
		{"phone", `"duration_s":86401`, "over_quota"},
		{"phone", call + `"rate":1`, "conflict the flow first"},
		{"phone", `"proto":"udp","dport":1,"routing":"capacity"`, "conflict the flow first has UDP"},
		{"phone", `"src":"10.1.0.2"`, `over_quota the quota of "phone" is for flows from or to the host that asks, 10.1.0.1`},
		{"phone", `"src":"10.1.0.2","dst":"10.1.0.1"`, accepted},
		{"phone", `"src":"10.1.0.2","dst":"239.1.1.1","receivers":["10.1.0.1"]`, "over_quota"},
		{"", `"src":"10.1.0.2"`, accepted},
		{"backup", `"src":"10.1.0.2","dst":"10.9.1.1"`, accepted},
		{"nobody", `"proto":"tcp"`, "over_quota"},
		{"backup", `"dst":"10.9.1.1"`, accepted},
		{"backup", `"dst":"10.9.1.1","rate":3000001`, "over_quota"},
		{"backup", `"dst":"10.9.1.1","kind":"video"`, `over_quota the quota of "backup" allows no priority above normal`},
		{"backup", `"dst":"10.8.1.1"`, "over_quota"},
		{"tv", ``, "conflict another's flow"},
		{"tv", `"proto":"udp","sport":9`, "conflict another's flow"},
		{"tv", back + `"kind":"bulk"`, "conflict another's flow has the replies"},
		{"tv", back + `"kind":"video"`, accepted},
		{"tv", `"proto":"udp","dport":5006`, accepted},
		{"tv", `"proto":"tcp"`, accepted},
		{"tv", later + call, accepted},
		{"", `"proto":"tcp","rate":1000000000`, accepted},
	} {
		r, err := New("second", c.owner, request(t, c.fields), noon)
		r.Asker = request(t, "").Src
		if got := outcome(errors.Join(err, Admit(s.Content(), r, noon))); !strings.HasPrefix(got, c.want) {
			t.Errorf("%s, %s: got %q, want %q", c.owner, c.fields, got, c.want)
		}
	}
}

func TestTheTableIsBounded(t *testing.T) {
	for dst, limit := range map[string]int{"10.2.0.1": api.MaxLeases, "239.1.1.1": api.MaxTrees} {
		_ = store.Memory().Update(t.Context(), func(tx *store.Tx) error {
			q := request(t, `"dst":"`+dst+`"`)
			for i := range limit + 1 {
				q.Src = netip.AddrFrom4([4]byte{10, 1, byte(i >> 8), byte(i)})
				r, _ := New(fmt.Sprint(i), "", q, noon)
				if i >= limit-1 && (Admit(tx, r, noon) == nil) != (i < limit) {
					t.Errorf("lease %d to %s: %v", i+1, dst, Admit(tx, r, noon))
				}
				Table.Put(tx, r.ID, r)
			}
			return nil
		})
	}
}

func TestThePeakRateIsThatOfTheBusiestSecond(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		all := make([]Record, rng.IntN(8))
		for i := range all {
			all[i].Start = noon.Add(seconds(rng.Uint32N(10)))
			all[i].Expires, all[i].Rate = all[i].Start.Add(seconds(1+rng.Uint32N(5))), rng.Uint64N(100)
		}
		from, until, want := noon.Add(2*time.Second), noon.Add(8*time.Second), uint64(0)
		for at := from; at.Before(until); at = at.Add(time.Second) {
			var sum uint64
			for _, r := range all {
				if r.InForce(at) {
					sum += r.Rate
				}
			}
			want = max(want, sum)
		}
		if got := peakRate(all, from, until); got != want {
			t.Fatalf("got %d, want %d for %v", got, want, all)
		}
	}
}

func TestAChangeRenewsOrMovesReceivers(t *testing.T) {
	a, b, now := netip.MustParseAddr("10.3.0.1"), netip.MustParseAddr("10.4.0.1"), noon.Add(time.Minute)
	r, _ := New("x", "", request(t, `"dst":"239.1.1.1","receivers":["10.3.0.1"]`), noon)
	for want, change := range map[string]api.LeaseChange{
		"12:06:00 [10.3.0.1]":          {},
		"12:01:10 [10.3.0.1]":          {DurationSeconds: 10},
		"12:05:00 [10.3.0.1 10.4.0.1]": {Join: []netip.Addr{b, a}},
		"12:05:00 []":                  {Leave: []netip.Addr{a, b}},
	} {
		changed, err := r.Changed(change, now)
		if got := fmt.Sprint(changed.Expires.Format(time.TimeOnly), " ", changed.Receivers); got != want || err != nil {
			t.Errorf("%+v: got %s, %v; want %s", change, got, err, want)
		}
	}
}

func TestAFlowThatSharesItsPathCannotBlockALeadersRenewal(t *testing.T) {
	now := noon.Add(time.Minute)
	leader, _ := New("leader", "phone", request(t, `"proto":"udp","dport":1,"routing":"capacity"`), noon)
	follower, _ := New("follower", "tv", request(t, `"proto":"udp","dport":2`), now)
	leader.Asker, follower.Asker = leader.Src, follower.Src
	renewed, _ := leader.Changed(api.LeaseChange{}, now)
	_ = store.Memory().Update(t.Context(), func(tx *store.Tx) error {
		for _, r := range []Record{leader, follower, renewed} {
			if err := Admit(tx, r, now); err != nil {
				t.Errorf("%s: %v", r.ID, err)
			}
			Table.Put(tx, r.ID, r)
		}
		return nil
	})
}

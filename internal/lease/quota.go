package lease

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

// Quotas holds what admins have set, by the name on an application's certificate.
const Quotas = store.Table[api.Quota]("quotas")

const (
	maxQuotas   = 1024
	maxNetworks = 64
)

var quotasFull = limit.New("quotas")

// builtIn is the quota of api.Everyone until an admin sets another.
var builtIn = api.Quota{Flows: 16, Rate: 5e6, Priority: api.Realtime, DurationSeconds: 24 * 60 * 60}

// QuotaOf returns the quota that holds for an application.
func QuotaOf(v store.View, application string) api.Quota {
	for _, name := range []string{application, api.Everyone} {
		if q, ok := Quotas.Get(v, name); ok {
			return q
		}
	}
	return builtIn
}

// SetQuota changes the quota that holds for an application, and makes it that one's own.
func SetQuota(tx *store.Tx, application string, c api.QuotaChange) error {
	q := QuotaOf(tx, application)
	q.Flows, q.Rate, q.Networks = *cmp.Or(c.Flows, &q.Flows), *cmp.Or(c.Rate, &q.Rate), *cmp.Or(c.Networks, &q.Networks)
	q.DurationSeconds = *cmp.Or(c.DurationSeconds, &q.DurationSeconds)
	q.Priority = cmp.Or(api.Priority(strings.ToLower(string(c.Priority))), q.Priority)
	_, known := Quotas.Get(tx, application)
	switch err := cmp.Or(checkPriority(q.Priority), checkDuration(q.DurationSeconds)); {
	case err != nil:
		return rest.BadRequest.Errorf("%v", err)
	case q.Flows < 0 || q.Flows > api.MaxLeases:
		return rest.BadRequest.Errorf("flows: %d is not from 0 to %d", q.Flows, api.MaxLeases)
	case q.Rate > maxRate:
		return rest.BadRequest.Errorf("rate: the limit is %s", RateText(maxRate))
	case len(q.Networks) > maxNetworks || slices.Contains(q.Networks, netip.Prefix{}):
		return rest.BadRequest.Errorf("networks: give up to %d, each such as 192.168.7.0/24", maxNetworks)
	case !known && quotasFull.If(Quotas.Len(tx) >= maxQuotas):
		return rest.TooLarge.Errorf("the controller holds %d quotas, and no more", maxQuotas)
	}
	Quotas.Put(tx, application, q)
	return nil
}

// Statuses describes the quotas of the named applications. With no name, it
// describes api.Everyone and all that have a quota or a lease.
func Statuses(v store.View, now time.Time, names ...string) (list []api.QuotaStatus) {
	all := All(v, now)
	if len(names) == 0 {
		names = append(Quotas.Keys(v), api.Everyone)
		for _, r := range all {
			names = append(names, cmp.Or(r.Owner, api.Everyone))
		}
		slices.Sort(names)
	}
	for _, name := range slices.Compact(names) {
		own := ownedBy(all, name)
		_, set := Quotas.Get(v, name)
		list = append(list, api.QuotaStatus{
			Application: name, Quota: QuotaOf(v, name), Own: set,
			UsedFlows: len(own), UsedRate: peakRate(own, now, now.Add(2*seconds(maxSeconds))),
		})
	}
	return list
}

func peakRate(all []Record, from, until time.Time) (peak uint64) {
	for _, at := range Peaks(all, from, until) {
		var sum uint64
		for _, r := range all {
			if r.InForce(at) {
				sum += r.Rate
			}
		}
		peak = max(peak, sum)
	}
	return peak
}

func checkQuota(q api.Quota, r Record, own []Record, now time.Time) error {
	refuse := func(format string, args ...any) error {
		return rest.OverQuota.Errorf("the quota of %.64q "+format, append([]any{r.Owner}, args...)...)
	}
	hasEnd := func(p netip.Prefix) bool { return p.Contains(r.Src) || p.Contains(r.Dst) }
	switch taken := peakRate(own, r.From(now), r.Expires); {
	case len(own) >= q.Flows:
		return refuse("is %d flows, and it has %d besides this one", q.Flows, len(own))
	case r.Level() < levelOf(q.Priority):
		return refuse("allows no priority above %s, and this flow's is %s", q.Priority, r.Priority)
	case r.Expires.After(now.Add(seconds(q.DurationSeconds))):
		return refuse("lets a flow expire %v ahead at most: renew it as it goes", seconds(q.DurationSeconds))
	case len(q.Networks) == 0 && r.Asker != r.Src && r.Asker != r.Dst:
		return refuse("is for flows from or to the host that asks, %v: an admin can allow others with \"olsdn flow quota set --networks\"", r.Asker)
	case len(q.Networks) > 0 && !slices.ContainsFunc(q.Networks, hasEnd):
		return refuse("is for flows from or to %v", q.Networks)
	case taken+r.Rate > q.Rate:
		return refuse("is %s: its other flows take %s, and this one needs %s",
			RateText(float64(q.Rate)), RateText(float64(taken)), RateText(float64(r.Rate)))
	}
	return nil
}

package controller

import (
	"fmt"
	"maps"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/lease"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	// quotaSlack allows for headers, which routers count and applications do not.
	quotaSlack = 1.25
	// quotaPatience lets a burst pass. It is longer than a reading can be old.
	quotaPatience = settleTime
	demotionTime  = 30 * time.Second
)

// usage is of an application that sends more than its quota, or lately has.
type usage struct {
	over    time.Time // since when; zero while it does not
	demoted time.Time // until when
}

// meterLeases takes the priority from an application whose favoured flows go on
// carrying more than its quota. What it has declared is only its word.
func (c *Core) meterLeases(now time.Time) {
	s := &c.leasing
	for owner, rate := range c.favouredRates() {
		quota, u := float64(lease.QuotaOf(c.stored, owner).Rate), s.usage[owner]
		switch {
		case rate <= quota*quotaSlack:
			if u != nil {
				u.over = time.Time{}
			}
		case u == nil:
			if s.usage == nil {
				s.usage = map[string]*usage{}
			}
			s.usage[owner] = &usage{over: now}
		case u.over.IsZero():
			u.over = now
		case now.Sub(u.over) >= quotaPatience:
			if !now.Before(u.demoted) {
				c.event(fmt.Sprintf("the application %q sends %s with priority and its quota is %s, so its flows go as ordinary traffic",
					owner, lease.RateText(rate), lease.RateText(quota)), netip.Addr{})
			}
			u.demoted = now.Add(demotionTime)
		}
	}
	maps.DeleteFunc(s.usage, func(_ string, u *usage) bool { return u.over.IsZero() && !now.Before(u.demoted) })
}

// favouredRates adds up what each application's leases above the ordinary carry. Replies count, since they get the priority too.
func (c *Core) favouredRates() map[string]float64 {
	type share struct {
		owner string
		key   api.FlowKey
	}
	shares := map[share]uint64{} // every SDN router on a flow's way counts it
	count := func(router netip.Addr, key api.FlowKey) {
		for _, k := range []api.FlowKey{key, key.Reverse()} {
			for _, l := range c.leasing.byPair[pairOf(k)] {
				if s := (share{l.Owner, key}); l.Owner != "" && l.inForce && l.Favoured() && l.Carries(k) {
					shares[s] = max(shares[s], c.meters.Rate(router, api.Meter{Flow: key}))
				}
			}
		}
	}
	for r := range c.leasing.flows {
		if count(r.ingress.addr, r.Key); !r.InMesh() {
			count(r.Gateway, r.Key.Reverse())
		}
	}
	rates := map[string]float64{}
	for owner := range c.leasing.usage {
		rates[owner] = 0
	}
	for s, rate := range shares {
		rates[s.owner] += float64(rate)
	}
	for _, l := range c.leasing.all {
		if l.Multicast() && l.Owner != "" && l.inForce && l.Favoured() {
			rates[l.Owner] += float64(c.streamRate(streamOf(l.Record)))
		}
	}
	return rates
}

func (c *Core) demoted(now time.Time, l *leased) bool {
	u := c.leasing.usage[l.Owner]
	return u != nil && l.Favoured() && now.Before(u.demoted)
}

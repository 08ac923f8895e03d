package lease

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

const (
	defaultSeconds = 300
	// maxSeconds is the longest duration, and the farthest start.
	maxSeconds = 366 * 24 * 60 * 60
	maxRate    = 1e12
	// clockSlack is how far behind the controller's clock an application's may be.
	clockSlack = time.Minute
)

// kinds has what each kind of traffic gets unless it asks for something else.
var kinds = map[string]struct {
	priority api.Priority
	rate     uint64
}{
	"voice": {api.Realtime, 100e3},
	"video": {api.High, 2e6},
	"data":  {api.Ordinary, 0},
	"bulk":  {api.Low, 0},
}

func seconds(n uint32) time.Duration { return time.Duration(n) * time.Second }

// New checks a request and fills in its defaults.
func New(id, owner string, q api.LeaseRequest, now time.Time) (Record, error) {
	r := Record{ID: id, Owner: owner, LeaseRequest: q}
	for _, word := range []*string{&r.Proto, &r.Kind, &r.Priority, &r.Routing} {
		*word = strings.ToLower(*word)
	}
	r.Src, r.Dst, r.Receivers = r.Src.Unmap(), r.Dst.Unmap(), asSet(r.Receivers)
	r.Kind, r.DurationSeconds = cmp.Or(r.Kind, "data"), cmp.Or(r.DurationSeconds, defaultSeconds)
	r.Priority = cmp.Or(r.Priority, string(kinds[r.Kind].priority))
	if err := cmp.Or(r.checkEnds(), r.checkReceivers(), r.checkWords(), r.checkAmounts(now)); err != nil {
		return Record{}, rest.BadRequest.Errorf("%v", err)
	}
	if r.Start.Before(now) {
		r.Start = now
	}
	r.Start = r.Start.UTC()
	r.Expires = r.Start.Add(seconds(r.DurationSeconds))
	r.Rate = cmp.Or(r.Rate, uint64(r.rateOfSize()), kinds[r.Kind].rate)
	return r, nil
}

func (r Record) rateOfSize() float64 {
	return math.Ceil(float64(r.Size) * 8 / float64(r.DurationSeconds))
}

func asSet(addrs []netip.Addr) (set []netip.Addr) {
	for _, a := range addrs {
		set = append(set, a.Unmap())
	}
	slices.SortFunc(set, netip.Addr.Compare)
	return slices.Compact(set)
}

func (r Record) checkHost(field string, a netip.Addr) error {
	switch {
	case !a.IsValid():
		return fmt.Errorf("%s: an address is needed", field)
	case !a.IsGlobalUnicast() || a.Zone() != "":
		return fmt.Errorf("%s: %.60q is not an address that a mesh routes to a host", field, a)
	case a.Is4() != r.Src.Is4():
		return fmt.Errorf("%s: %v and the sender %v are of two IP versions", field, a, r.Src)
	}
	return nil
}

func (r Record) checkEnds() error {
	switch err := r.checkHost("src", r.Src); {
	case err != nil:
		return err
	case r.Proto != "" && r.Key().Proto == 0:
		return fmt.Errorf("proto: %.20q is neither tcp nor udp", r.Proto)
	case r.Proto == "" && r.SrcPort|r.DstPort != 0:
		return errors.New("proto: a port needs tcp or udp")
	case r.Src == r.Dst:
		return errors.New("dst: it is the sender's own address")
	case !r.Multicast():
		return r.checkHost("dst", r.Dst)
	case r.Dst.Is4() != r.Src.Is4() || r.Dst.Zone() != "":
		return fmt.Errorf("dst: the sender %v cannot send to the group %.60q", r.Src, r.Dst)
	case r.Proto == "tcp":
		return errors.New("proto: TCP cannot be sent to a group")
	case r.Routing != "":
		return errors.New("routing: a multicast flow follows its tree, and takes no routing policy")
	}
	return nil
}

func (r Record) checkReceivers() error {
	switch {
	case !r.Multicast() && len(r.Receivers) > 0:
		return fmt.Errorf("receivers: %v is not a multicast group", r.Dst)
	case len(r.Receivers) > api.MaxReceivers:
		return fmt.Errorf("receivers: %d are more than the %d that a flow may have", len(r.Receivers), api.MaxReceivers)
	}
	for _, a := range r.Receivers {
		if err := r.checkHost("receivers", a); err != nil {
			return err
		}
	}
	return nil
}

func (r Record) checkWords() error {
	if _, known := kinds[r.Kind]; !known {
		return fmt.Errorf("kind: %.20q is none of voice, video, data and bulk", r.Kind)
	}
	if _, err := path.ParseRouting(r.Routing); err != nil && r.Routing != "" {
		return fmt.Errorf("routing: %w", err)
	}
	return checkPriority(api.Priority(r.Priority))
}

func checkPriority(p api.Priority) error {
	if !p.Valid() {
		return fmt.Errorf("priority: %.20q is none of %v", p, api.Levels)
	}
	return nil
}

func checkDuration(n uint32) error {
	if n > maxSeconds {
		return fmt.Errorf("duration_s: %d is more than the limit of %d, a year", n, maxSeconds)
	}
	return nil
}

func (r Record) checkAmounts(now time.Time) error {
	switch {
	case r.Rate != 0 && r.Size != 0:
		return errors.New("rate, size: give one or the other")
	case r.Rate > maxRate || r.rateOfSize() > maxRate:
		return fmt.Errorf("rate, size: the limit is %s", RateText(maxRate))
	case !r.Start.IsZero() && r.Start.Before(now.Add(-clockSlack)), r.Start.After(now.Add(seconds(maxSeconds))):
		return fmt.Errorf("start: %s is past, or over a year ahead: the controller's time is %s",
			r.Start.UTC().Format(time.RFC3339), now.UTC().Format(time.RFC3339))
	}
	return checkDuration(r.DurationSeconds)
}

// Changed returns the lease after a change. One that names nothing renews it for its last duration.
func (r Record) Changed(c api.LeaseChange, now time.Time) (Record, error) {
	if len(c.Join)+len(c.Leave) == 0 {
		c.DurationSeconds = cmp.Or(c.DurationSeconds, r.DurationSeconds)
	} else if !r.Multicast() {
		return Record{}, rest.BadRequest.Errorf("join, leave: %v is not a multicast group", r.Dst)
	}
	if c.DurationSeconds != 0 {
		r.DurationSeconds, r.Expires = c.DurationSeconds, r.From(now).Add(seconds(c.DurationSeconds)).UTC()
	}
	leaving := asSet(c.Leave)
	r.Receivers = slices.DeleteFunc(asSet(slices.Concat(r.Receivers, c.Join)), func(a netip.Addr) bool { return slices.Contains(leaving, a) })
	if err := cmp.Or(checkDuration(c.DurationSeconds), r.checkReceivers()); err != nil {
		return Record{}, rest.BadRequest.Errorf("%v", err)
	}
	return r, nil
}

// From returns when the rest of the lease begins: now, or at its start if that is later.
func (r Record) From(now time.Time) time.Time {
	if r.Start.After(now) {
		return r.Start
	}
	return now
}

// RateText writes a rate for people. It rounds down, so that what it says is free can be had.
func RateText(rate float64) string {
	units := []string{"bit", "kbit", "Mbit", "Gbit"}
	for ; rate >= 1000 && len(units) > 1; units = units[1:] {
		rate /= 1000
	}
	return strconv.FormatFloat(math.Floor(rate*100+1e-9)/100, 'f', -1, 64) + " " + units[0] + "/s"
}

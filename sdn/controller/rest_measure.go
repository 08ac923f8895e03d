package controller

import (
	"cmp"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
)

// How long loss is watched.
const (
	defaultOver = 5 * time.Second
	minOver     = time.Second
	maxOver     = 30 * time.Second
)

// maxListed is how many of a router's flows are listed.
const maxListed = 1000

func (s *server) addMeasurements(to *rest.Server) {
	rest.Handle(to, "GET /v1/measurements/flow/{metric}", s.measureFlow, "src", "dst", "proto", "sport", "dport", "over")
	rest.Handle(to, "GET /v1/measurements/links/{from}/{to}/{metric}", s.measureLink, "over")
	rest.Handle(to, "GET /v1/measurements/routers/{router}/{metric}", s.measureRouter, "over")
	rest.Handle(to, "GET /v1/measurements/routers/{router}/flows", s.listFlows)
	rest.Describe(to, "GET /v1/measurements/flow/{metric}", "Measure the throughput, loss or delay of one direction of a flow.")
	rest.Describe(to, "GET /v1/measurements/links/{from}/{to}/{metric}", "Measure one direction of a link.")
	rest.Describe(to, "GET /v1/measurements/routers/{router}/{metric}", "Measure a router.")
	rest.Describe(to, "GET /v1/measurements/routers/{router}/flows", "A router's busiest flows, as last reported.")
}

// arguments reads a request's path and query, and keeps the first mistake.
type arguments struct {
	*http.Request
	err error
}

func (a *arguments) text(name string) string {
	return cmp.Or(a.PathValue(name), a.URL.Query().Get(name))
}

func (a *arguments) refuse(name, want string) {
	a.err = cmp.Or(a.err, rest.BadRequest.Errorf("%s: %.60q is not %s", name, a.text(name), want))
}

func (a *arguments) addr(name string) netip.Addr {
	addr, err := netip.ParseAddr(a.text(name))
	if err != nil || addr.Zone() != "" {
		a.refuse(name, "an IP address")
	}
	return addr.Unmap()
}

func (a *arguments) number(name string, bits int) uint64 {
	n, err := strconv.ParseUint(cmp.Or(a.text(name), "0"), 10, bits)
	if err != nil {
		a.refuse(name, "a number from 0 to "+strconv.Itoa(1<<bits-1))
	}
	return n
}

func (s *server) measureFlow(r *http.Request) (measured, error) {
	a := &arguments{Request: r}
	key := api.FlowKey{
		Src: a.addr("src"), Dst: a.addr("dst"), Proto: uint8(a.number("proto", 8)),
		SrcPort: uint16(a.number("sport", 16)), DstPort: uint16(a.number("dport", 16)),
	}
	if a.err == nil && !key.Valid() {
		a.err = rest.BadRequest.Errorf("src and dst must be of one family, and ports need a proto")
	}
	return s.measure(a, func() (subject, error) { return s.core.flowSubject(key) })
}

func (s *server) measureLink(r *http.Request) (measured, error) {
	a := &arguments{Request: r}
	from, to := a.addr("from"), a.addr("to")
	return s.measure(a, func() (subject, error) { return s.core.linkSubject(from, to) })
}

func (s *server) measureRouter(r *http.Request) (measured, error) {
	a := &arguments{Request: r}
	router := a.addr("router")
	return s.measure(a, func() (subject, error) { return s.core.routerSubject(router) })
}

func (s *server) measure(a *arguments, find func() (subject, error)) (measured, error) {
	metric, over := a.PathValue("metric"), defaultOver
	if !slices.Contains([]string{"throughput", "loss", "delay"}, metric) {
		a.refuse("metric", "throughput, loss or delay")
	}
	if text := a.text("over"); text != "" {
		if over, _ = time.ParseDuration(text); metric != "loss" {
			a.refuse("over", "taken here: it applies only to loss")
		} else if over < minOver || over > maxOver {
			a.refuse("over", "a time from "+minOver.String()+" to "+maxOver.String())
		}
	}
	if a.err != nil {
		return measured{}, a.err
	}
	found, err := call(a.Context(), s, func(time.Time) (subject, error) { return find() })
	switch {
	case err != nil:
		return measured{}, err
	case metric == "throughput":
		return s.throughput(a.Context(), found.throughput)
	case metric == "loss":
		return s.loss(a.Context(), found.loss, over)
	}
	return s.delay(a.Context(), found.delay)
}

type flowList struct {
	Flows []listedFlow `json:"flows"`
}

type listedFlow struct {
	Key       api.FlowKey `json:"key"`
	Rate      uint64      `json:"rate"`
	Bytes     uint64      `json:"bytes"`
	AgeMillis int64       `json:"age_ms"`
}

// listFlows answers from the store, so it costs the mesh nothing.
func (s *server) listFlows(r *http.Request) (flowList, error) {
	a := &arguments{Request: r}
	router := a.addr("router")
	if a.err != nil {
		return flowList{}, a.err
	}
	flows, err := call(r.Context(), s, func(now time.Time) ([]listedFlow, error) {
		flows := []listedFlow{}
		for record := range s.core.meters.All(router) {
			if record.Flow.Valid() && record.Rate > 0 {
				flows = append(flows, listedFlow{record.Flow, record.Rate, record.Bytes, now.Sub(record.At).Milliseconds()})
			}
		}
		found, err := s.core.routerSubject(router)
		return flows, cmp.Or(err, found.throughput.cannot)
	})
	slices.SortFunc(flows, func(a, b listedFlow) int { return cmp.Or(cmp.Compare(b.Rate, a.Rate), a.Key.Compare(b.Key)) })
	return flowList{flows[:min(len(flows), maxListed)]}, err
}

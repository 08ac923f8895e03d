package controller

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/olsdn/olsdn/internal/lease"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	longestWait = 30 * time.Second
	watchPoll   = 200 * time.Millisecond
	// maxCalls is how many requests one application may have under way, so that it cannot take every connection.
	maxCalls = 16
)

// leaseDesk is the edge of the leases. It decides on surveys, beside the core, and writes the store.
type leaseDesk struct {
	*server
	// turn is held from a survey until its decision is stored, so that no room is given out twice.
	turn chan struct{}

	counting sync.Mutex
	calling  map[string]int
}

func newLeaseDesk(s *server) *leaseDesk {
	return &leaseDesk{server: s, turn: make(chan struct{}, 1), calling: map[string]int{}}
}

// addRoutes adds what docs/flows.md describes.
func (d *leaseDesk) addRoutes(to *rest.Server) {
	rest.HandleBody(to, "POST /v1/flows", func(r *http.Request, q api.LeaseRequest) (api.Lease, error) {
		return asCaller(d, r, func(who rest.Caller) (api.Lease, error) { return d.add(r.Context(), who, q) })
	})
	rest.Handle(to, "GET /v1/flows", func(r *http.Request) (api.LeaseList, error) {
		return asCaller(d, r, func(who rest.Caller) (api.LeaseList, error) {
			return d.list(r.Context(), who, r.URL.Query().Get("after"))
		})
	}, "after")
	rest.Handle(to, "GET /v1/flows/{id}", func(r *http.Request) (api.Lease, error) {
		return asCaller(d, r, func(who rest.Caller) (api.Lease, error) { return d.get(r.Context(), who, r.PathValue("id")) })
	})
	rest.HandleBody(to, "PATCH /v1/flows/{id}", func(r *http.Request, c api.LeaseChange) (api.Lease, error) {
		return asCaller(d, r, func(who rest.Caller) (api.Lease, error) { return d.change(r.Context(), who, r.PathValue("id"), c) })
	})
	rest.Handle(to, "DELETE /v1/flows/{id}", func(r *http.Request) (api.Lease, error) {
		return asCaller(d, r, func(who rest.Caller) (api.Lease, error) { return d.end(r.Context(), who, r.PathValue("id")) })
	})
	for pattern, summary := range map[string]string{
		"POST /v1/flows":        "Ask for a flow.",
		"GET /v1/flows":         "List the caller's flows. With after, wait up to 30 s for their version to differ from it.",
		"GET /v1/flows/{id}":    "Read a flow.",
		"PATCH /v1/flows/{id}":  "Renew a flow, or change its receivers. An empty object renews it for its last duration.",
		"DELETE /v1/flows/{id}": "End a flow.",
	} {
		rest.Open(to, pattern)
		rest.Describe(to, pattern, summary)
	}
	d.addQuotaRoutes(to)
}

func asCaller[T any](d *leaseDesk, r *http.Request, handle func(rest.Caller) (T, error)) (answer T, err error) {
	who := rest.CallerOf(r)
	if !who.Application {
		return handle(who)
	}
	if who.Name == "" || who.Name == api.Everyone {
		return answer, rest.Forbidden.Errorf("an application's certificate needs a name of its own")
	}
	count := func(n int) int {
		d.counting.Lock()
		defer d.counting.Unlock()
		if d.calling[who.Name] += n; d.calling[who.Name] == 0 {
			delete(d.calling, who.Name)
		}
		return d.calling[who.Name]
	}
	defer count(-1)
	if callsFull.If(count(1) > maxCalls) {
		return answer, rest.Unavailable.Errorf("an application may have %d requests under way: try again", maxCalls)
	}
	return handle(who)
}

func maySee(who rest.Caller, owner string) bool { return !who.Application || who.Name == owner }

// noSuchLease is also the answer for another's, so that an id tells nothing.
func noSuchLease(id string) error {
	return rest.NotFound.Errorf("there is no flow %.40q: it may have ended or expired", id)
}

func (d *leaseDesk) takeTurn(ctx context.Context) (done func(), err error) {
	select {
	case d.turn <- struct{}{}:
		return func() { <-d.turn }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// look returns the way that a lease would have, and a survey to judge it by.
// Of a group's receivers, only those that join must be in reach.
func (d *leaseDesk) look(ctx context.Context, r lease.Record, joining []netip.Addr) (w leaseWay, s *survey, err error) {
	s, err = call(ctx, d.server, func(now time.Time) (*survey, error) {
		if len(d.core.view.routers) == 0 {
			return nil, rest.Unavailable.Errorf("the controller has no topology yet")
		}
		l := leased{Record: r}
		if i := slices.IndexFunc(d.core.leasing.all, func(o *leased) bool { return o.ID == r.ID }); i >= 0 {
			l.seen = d.core.leasing.all[i].seen
		}
		w, _ = d.core.wayOf(&l)
		l.Receivers = joining
		if _, lost := d.core.wayOf(&l); lost != nil {
			return nil, rest.NoRoute.Errorf("%v", lost)
		}
		return d.core.survey(now), nil
	})
	return w, s, err
}

func (d *leaseDesk) add(ctx context.Context, who rest.Caller, q api.LeaseRequest) (shown api.Lease, err error) {
	done, err := d.takeTurn(ctx)
	if err != nil {
		return shown, err
	}
	defer done()
	now, owner := time.Now(), ""
	if who.Application {
		owner = who.Name
	}
	r, err := lease.New(strings.ToLower(rand.Text()[:12]), owner, q, now)
	if err != nil {
		return shown, err
	}
	r.Asker = who.From
	if r.Multicast() {
		if err := streamOf(r).check(); err != nil {
			return shown, rest.BadRequest.Errorf("%v", err)
		}
	}
	if err := lease.Admit(d.store.Content(), r, now); err != nil {
		return shown, err
	}
	w, s, err := d.look(ctx, r, r.Receivers)
	if err != nil {
		return shown, err
	}
	if r.Hops, err = s.place(w); err != nil {
		return shown, err
	}
	err = d.store.Update(ctx, func(tx *store.Tx) error {
		lease.Table.Put(tx, r.ID, r)
		return lease.Admit(tx, r, now)
	})
	if err != nil {
		return shown, err
	}
	d.log.Info("flow accepted", "id", r.ID, "owner", owner, "flow", r.Key(), "priority", r.Priority, "rate", r.Rate)
	return d.get(ctx, who, r.ID)
}

func (d *leaseDesk) change(ctx context.Context, who rest.Caller, id string, c api.LeaseChange) (shown api.Lease, err error) {
	done, err := d.takeTurn(ctx)
	if err != nil {
		return shown, err
	}
	defer done()
	now := time.Now()
	old, found := lease.Table.Get(d.store.Content(), id)
	if !found || !maySee(who, old.Owner) || !now.Before(old.Expires) {
		return shown, noSuchLease(id)
	}
	r, err := old.Changed(c, now)
	if err != nil {
		return shown, err
	}
	if err := d.mayGrow(ctx, now, old, r); err != nil {
		return shown, err
	}
	if err := d.store.Update(ctx, func(tx *store.Tx) error { lease.Table.Put(tx, id, r); return nil }); err != nil {
		return shown, err
	}
	return d.get(ctx, who, id)
}

// mayGrow lets a lease be renewed while it has no route, which may be back in a moment.
func (d *leaseDesk) mayGrow(ctx context.Context, now time.Time, old, r lease.Record) error {
	joining := slices.DeleteFunc(slices.Clone(r.Receivers), func(a netip.Addr) bool { return slices.Contains(old.Receivers, a) })
	joins := len(joining) > 0
	if !joins && !r.Expires.After(old.Expires) {
		return nil
	}
	if err := lease.Admit(d.store.Content(), r, now); err != nil {
		return err
	}
	w, s, err := d.look(ctx, r, joining)
	switch {
	case err != nil && joins:
		return err
	case s == nil:
		return ctx.Err()
	case !joins:
		w.Start = old.Expires // it has its room until then
	}
	return s.room(w)
}

func (d *leaseDesk) end(ctx context.Context, who rest.Caller, id string) (shown api.Lease, err error) {
	done, err := d.takeTurn(ctx)
	if err != nil {
		return shown, err
	}
	defer done()
	if shown, err = d.get(ctx, who, id); err != nil {
		return shown, err
	}
	if err := d.store.Update(ctx, func(tx *store.Tx) error { lease.Table.Delete(tx, id); return nil }); err != nil {
		return shown, err
	}
	d.log.Info("flow ended", "id", id, "owner", shown.Owner)
	shown.State, shown.Reason, shown.Expires = api.Ended, "", time.Now().UTC()
	return shown, nil
}

// shown returns every lease, which the caller must not write to, and a number that changes when they do.
func (d *leaseDesk) shown(ctx context.Context) (all []api.Lease, revision int, err error) {
	all, err = call(ctx, d.server, func(time.Time) ([]api.Lease, error) {
		revision = d.core.leasing.revision
		return d.core.leasing.shown, nil
	})
	return all, revision, err
}

func (d *leaseDesk) get(ctx context.Context, who rest.Caller, id string) (api.Lease, error) {
	all, _, err := d.shown(ctx)
	if err != nil {
		return api.Lease{}, err
	}
	if i := slices.IndexFunc(all, func(l api.Lease) bool { return l.ID == id && maySee(who, l.Owner) }); i >= 0 {
		return all[i], nil
	}
	return api.Lease{}, noSuchLease(id)
}

// list waits while the caller's leases have the version after. That is a digest
// of those alone, so it holds across a restart, and tells nothing of another's.
func (d *leaseDesk) list(ctx context.Context, who rest.Caller, after string) (list api.LeaseList, err error) {
	for known, end := -1, time.Now().Add(longestWait); ; {
		all, revision, err := d.shown(ctx)
		if err != nil {
			return list, err
		}
		if revision != known {
			known = revision
			list.Flows = slices.DeleteFunc(append([]api.Lease{}, all...), func(l api.Lease) bool { return !maySee(who, l.Owner) })
			digest := sha256.New()
			if err := json.NewEncoder(digest).Encode(list.Flows); err != nil {
				return list, err
			}
			list.Version = hex.EncodeToString(digest.Sum(nil)[:8])
		}
		if list.Version != after || time.Now().After(end) {
			return list, nil
		}
		select {
		case <-ctx.Done():
			return list, ctx.Err()
		case <-time.After(watchPoll):
		}
	}
}

// tend removes the leases that have expired, and stores the new paths of the others, until ctx ends.
func (d *leaseDesk) tend(ctx context.Context) {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if lease.Table.Len(d.store.Content()) == 0 || !d.store.Steers() {
			continue
		}
		if err := d.tendOnce(ctx); err != nil && ctx.Err() == nil {
			d.complain("flows keep their paths, since the store cannot be changed", "error", err)
		}
	}
}

func (d *leaseDesk) tendOnce(ctx context.Context) error {
	done, err := d.takeTurn(ctx)
	if err != nil {
		return err
	}
	defer done()
	var live int
	s, err := call(ctx, d.server, func(now time.Time) (*survey, error) {
		live = len(d.core.leasing.all)
		return d.core.reviewLeases(now), nil
	})
	var r review
	if s != nil {
		r = s.review()
		_, err = call(ctx, d.server, func(time.Time) (struct{}, error) { d.core.reviewed(r); return struct{}{}, nil })
	}
	if err != nil || len(r.moves) == 0 && live == lease.Table.Len(d.store.Content()) {
		return err
	}
	now := time.Now()
	return d.store.Update(ctx, func(tx *store.Tx) error { r.save(tx, now); return nil })
}

// save also removes the leases that have expired.
func (r review) save(tx *store.Tx, now time.Time) {
	for id, record := range lease.Table.All(tx) {
		if hops, moves := r.moves[id]; !now.Before(record.Expires) {
			lease.Table.Delete(tx, id)
		} else if moves {
			record.Hops = hops
			lease.Table.Put(tx, id, record)
		}
	}
}

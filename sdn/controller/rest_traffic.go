package controller

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

const (
	defaultTraffic = 100
	// glimpseBatch is after how many flows a listing lets the core get on with its work.
	glimpseBatch = 2048
)

// glimpse is enough of a flow at one router to select and rank it.
type glimpse struct {
	key           api.FlowKey
	ingress, exit netip.Addr // exit is unset if no one router is known
	rate          uint64     // both ways
	steered       bool
}

type trafficQuery struct {
	limit  int
	router netip.Addr
	search string
}

func (s *server) addOverview(to *rest.Server) {
	rest.Handle(to, "GET /v1/traffic", s.listTraffic, "limit", "router", "search")
	rest.Describe(to, "GET /v1/traffic", "The busiest live flows, each with its path, its backups and the reason.")
	rest.Handle(to, "POST /v1/traffic/watch", s.watchTraffic)
	rest.Describe(to, "POST /v1/traffic/watch", "Have routers report the flows inside the mesh too, for two minutes.")
	s.history.AddRoute(to)
}

func (s *server) watchTraffic(r *http.Request) (overview.Watch, error) {
	return call(r.Context(), s, func(now time.Time) (overview.Watch, error) {
		s.core.watchMeshFlows(now)
		return overview.Watch{Until: s.core.routing.watchUntil}, nil
	})
}

func parseTrafficQuery(r *http.Request) (trafficQuery, error) {
	a := &arguments{Request: r}
	q := trafficQuery{limit: defaultTraffic, search: strings.ToLower(a.text("search"))}
	if a.text("limit") != "" {
		if q.limit = int(a.number("limit", 16)); a.err != nil || q.limit < 1 || q.limit > maxListed {
			return q, rest.BadRequest.Errorf("limit: %.60q is not a number from 1 to %d", a.text("limit"), maxListed)
		}
	}
	if a.text("router") != "" {
		q.router = a.addr("router")
	}
	return q, a.err
}

// listTraffic answers from the last readings. Only copying is done in the core's goroutine.
func (s *server) listTraffic(r *http.Request) (overview.Traffic, error) {
	q, err := parseTrafficQuery(r)
	if err != nil {
		return overview.Traffic{}, err
	}
	all, graph, err := s.glimpseAll(r.Context())
	if err != nil {
		return overview.Traffic{}, err
	}
	found := q.filter(firstGlimpses(all, graph))
	traffic := overview.Traffic{Total: len(found), Flows: []overview.Flow{}}
	stories, err := call(r.Context(), s, func(time.Time) (stories []story, _ error) {
		traffic.MeshFlows = s.core.wantsMeshFlows()
		for _, g := range found[:min(len(found), q.limit)] {
			if a := s.core.agents[g.ingress]; a != nil && a.flows[g.key] != nil {
				stories = append(stories, s.core.explain(a, a.flows[g.key]))
			}
		}
		return stories, nil
	})
	for _, story := range stories {
		traffic.Flows = append(traffic.Flows, story.routed(graph))
	}
	return traffic, err
}

func (s *server) glimpseAll(ctx context.Context) (all []glimpse, graph *path.Graph, err error) {
	left, err := call(ctx, s, func(time.Time) ([]netip.Addr, error) {
		graph = s.core.view.graph.Clone()
		return sortedAddrs(s.core.agents), nil
	})
	for len(left) > 0 && err == nil {
		var batch []glimpse
		batch, err = call(ctx, s, func(time.Time) (batch []glimpse, _ error) {
			for ; len(left) > 0 && len(batch) < glimpseBatch; left = left[1:] {
				batch = s.core.glimpseAt(batch, left[0])
			}
			return batch, nil
		})
		all = append(all, batch...)
	}
	return all, graph, err
}

func (c *Core) glimpseAt(list []glimpse, router netip.Addr) []glimpse {
	a := c.agents[router]
	if a == nil {
		return list
	}
	for _, f := range a.flows {
		rate, replyRate := c.ratesOf(a, f)
		list = append(list, glimpse{f.Key, a.addr, c.destination(f), rate + replyRate, f.Path != 0})
	}
	return list
}

// firstGlimpses keeps one glimpse of each flow, since every SDN router on its way holds it:
// that of the router that steers it, or else the farthest upstream that still sees it.
func firstGlimpses(all []glimpse, graph *path.Graph) []glimpse {
	precedence := func(g glimpse) (rank uint64) {
		rank, _ = graph.Cost(g.ingress, g.exit)
		if g.rate > 0 {
			rank += 1 << 61
		}
		if g.steered {
			rank += 1 << 62
		}
		return rank
	}
	slices.SortFunc(all, func(a, b glimpse) int {
		if c := a.key.Compare(b.key); c != 0 {
			return c
		}
		return cmp.Or(cmp.Compare(precedence(b), precedence(a)), a.ingress.Compare(b.ingress))
	})
	return slices.CompactFunc(all, func(a, b glimpse) bool { return a.key == b.key })
}

// filter returns the flows that match, the busiest first.
func (q trafficQuery) filter(all []glimpse) []glimpse {
	all = slices.DeleteFunc(all, func(g glimpse) bool {
		return q.router.IsValid() && q.router != g.ingress && q.router != g.exit ||
			q.search != "" && !strings.Contains(g.key.String(), q.search)
	})
	slices.SortFunc(all, func(a, b glimpse) int { return cmp.Or(cmp.Compare(b.rate, a.rate), a.key.Compare(b.key)) })
	return all
}

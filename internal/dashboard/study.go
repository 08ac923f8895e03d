package dashboard

import (
	"bytes"
	"context"
	"encoding/json"
	"math"
	"net/http"
	"sync"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/internal/meshfile"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/planner"
	"github.com/olsdn/olsdn/internal/rest"
)

const (
	// A study's result stands for this many times as long as it took, so that
	// visitors cannot keep a processor busy.
	studyRest = 20
	// planBudget is how many upgrades a plan looks ahead.
	planBudget = 10
	// planPatience is how long a visitor waits before being told that the plan is under way.
	planPatience = 3 * time.Second
	// A plan's memory grows with the square of the mesh, and is the controller's own.
	maxPlannedRouters, maxPlannedLinks = 1500, 10_000
)

// study is a costly computation, whose result all callers share.
type study[T any] struct {
	ctx  context.Context
	work func(context.Context) (T, error)
	// A caller waits for patience at most. The work goes on without it.
	patience time.Duration

	mu     sync.Mutex
	latest *attempt[T]
}

type attempt[T any] struct {
	done   chan struct{}
	result T
	err    error
	until  time.Time
}

func (s *study[T]) get(r *http.Request) (result T, err error) {
	a := s.current()
	select {
	case <-a.done:
		return a.result, a.err
	case <-time.After(s.patience):
	case <-r.Context().Done():
	}
	return result, rest.Unavailable.Errorf("this is still being worked out, which for a large mesh takes minutes")
}

func (s *study[T]) current() *attempt[T] {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.latest != nil && !s.latest.outdated() {
		return s.latest
	}
	a := &attempt[T]{done: make(chan struct{})}
	s.latest = a
	go func() {
		defer close(a.done)
		start := time.Now()
		// Anyone in the mesh shapes the graph, and a fault here must not end the controller.
		a.err = contain.Run(s.ctx, func(ctx context.Context, _ contain.Group) (err error) {
			a.result, err = s.work(ctx)
			return err
		})
		a.until = time.Now().Add(studyRest * time.Since(start))
	}()
	return a
}

func (a *attempt[T]) outdated() bool {
	select {
	case <-a.done:
		return !time.Now().Before(a.until)
	default:
		return false
	}
}

// layout has each router's x and y, in hops.
type layout map[string][2]float64

func (d *Dashboard) addStudies(ctx context.Context) {
	plans := &study[planner.Report]{ctx: ctx, work: d.plan, patience: planPatience}
	rest.Handle(d.cfg.API, "GET /v1/plan", plans.get)
	rest.Describe(d.cfg.API, "GET /v1/plan", "Which routers to upgrade next.")
	layouts := &study[layout]{ctx: ctx, work: d.layout, patience: rest.MaxHandling}
	d.mux.Handle("GET /ui/layout", d.gate(guest, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer, err := layouts.get(r)
		rest.Reply(w, answer, err)
	})))
}

func (d *Dashboard) plan(ctx context.Context) (planner.Report, error) {
	mesh, topology, err := d.mesh(ctx)
	if err != nil {
		return planner.Report{}, err
	}
	if len(mesh.Routers) > maxPlannedRouters || len(mesh.Links) > maxPlannedLinks {
		return planner.Report{}, rest.Unavailable.Errorf(`the mesh has over %d routers or %d links, too many to plan here: run "olsdn plan" on another host`,
			maxPlannedRouters, maxPlannedLinks)
	}
	options := planner.DefaultOptions()
	for _, n := range topology.Nodes {
		if n.Properties.Gateway {
			options.Gateways = append(options.Gateways, planner.Gateway{Router: n.ID, Rate: float64(n.Properties.Capacity)})
		}
	}
	c, err := planner.NewCase(mesh, options)
	if err != nil {
		return planner.Report{}, rest.Unavailable.Errorf("no plan can be made: %v", err)
	}
	plan, err := planner.Make(ctx, c.Scenario, planBudget)
	if err != nil {
		return planner.Report{}, err
	}
	return c.Report(plan), nil
}

func (d *Dashboard) layout(ctx context.Context) (layout, error) {
	mesh, _, err := d.mesh(ctx)
	if err != nil {
		return nil, err
	}
	at := layout{}
	for i, p := range planner.Arrange(mesh) {
		at[mesh.Routers[i].ID] = [2]float64{math.Round(p[0]*100) / 100, math.Round(p[1]*100) / 100}
	}
	return at, nil
}

// mesh asks the API, which in a cluster knows where the topology is.
func (d *Dashboard) mesh(ctx context.Context) (mesh *meshfile.Mesh, topology overview.Topology, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://localhost/v1/topology", http.NoBody)
	if err != nil {
		return nil, topology, err
	}
	answer := &recording{header: http.Header{}}
	d.cfg.API.ServeAsAdmin(answer, request)
	if json.Unmarshal(answer.Bytes(), &topology) != nil || len(topology.Nodes) == 0 {
		return nil, topology, rest.Unavailable.Errorf("there is no topology yet")
	}
	if mesh, err = meshfile.Parse("the topology", answer.String()); err != nil {
		return nil, topology, rest.Unavailable.Errorf("%v", err)
	}
	return mesh, topology, nil
}

type recording struct {
	bytes.Buffer
	header http.Header
}

func (r *recording) Header() http.Header { return r.header }
func (*recording) WriteHeader(int)       {}

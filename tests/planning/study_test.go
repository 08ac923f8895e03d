// Package planning tests `olsdn plan`, and what a partly upgraded mesh carries.
package planning

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/meshfile"
	"github.com/olsdn/olsdn/internal/planner"
	"github.com/olsdn/olsdn/internal/sim"
	"github.com/olsdn/olsdn/internal/sim/fluid"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/controller"
	"github.com/olsdn/olsdn/sdn/path"
)

// The study's fixed terms. See docs/planning.md.
const (
	linkRate         = 20e6
	seed             = 1
	slowest, fastest = 1, 10 // m/s
	// The flows run for settleSeconds before they are measured.
	settleSeconds = 16
	// routerSeconds is for how long a moving mesh is measured, times its size: a small one needs longer to even out.
	routerSeconds = 3000
	// olsrSeconds holds two TCs of each router, one for near and one for far.
	olsrSeconds = 10
	// steadySeconds is enough to measure where nothing moves: it is the sessions' keepalive.
	steadySeconds = 2
	// usableETX is the dearest link that OLSR uses: a quality of 0.1 each way.
	usableETX = 90
	// wantedShare is how much of the bound's gain half of the routers should bring.
	wantedShare = 0.8
)

// levels are the percentages of upgraded routers.
var levels = []int{0, 10, 25, 50, 100}

const half = 3 // its index

// subject is a mesh to study.
type subject struct {
	name   string
	moving bool
	// build returns the mesh, and with moving set the field that it is in.
	build func() (*sim.Mesh, *sim.Field)
}

// legacy is olsrd's behaviour.
func legacy() olsr.Config {
	cfg := olsr.DefaultConfig()
	cfg.ProbeInterval = 0
	return cfg
}

func scattered(routers int, moving bool) subject {
	name := fmt.Sprintf("%d static", routers)
	if moving {
		name = fmt.Sprintf("%d moving", routers)
	}
	return subject{name, moving, func() (*sim.Mesh, *sim.Field) {
		m := sim.New(seed)
		return m, m.Scatter(routers, linkRate, legacy())
	}}
}

func community(t *testing.T, file string) subject {
	graph, err := meshfile.Read(file)
	labtest.Must(t, err)
	var links []fluid.Link
	for _, l := range graph.Links {
		if l.ETX <= usableETX {
			links = append(links, fluid.Link{A: l.A, B: l.B, ETX: l.ETX, Rate: linkRate})
		}
	}
	return subject{fmt.Sprintf("%s (%d)", graph.Label, len(graph.Routers)), false, func() (*sim.Mesh, *sim.Field) {
		m := sim.New(seed)
		m.Graph(len(graph.Routers), links, legacy())
		return m, nil
	}}
}

// finding is the study of one mesh. Rates are in bit/s.
type finding struct {
	name           string
	offered, bound float64
	// gap is the share by which the bound may be above the true optimum.
	gap float64
	// policed is the bound on OLSR's own routes, for a static mesh: what it gains to refuse traffic at the source.
	policed  float64
	outcomes []outcome // by level
}

type outcome struct {
	carried float64
	delay   time.Duration
	control float64 // that a router sends, on average
}

// share returns how much of the gain that the bound allows a level brings.
func (f finding) share(level int) float64 {
	plain := f.outcomes[0].carried
	return (f.outcomes[level].carried - plain) / (f.bound - plain)
}

// misses returns the targets that are not met.
func (f finding) misses() (missed []string) {
	const rounding = 1e-4 // of the fluid model
	for i := 1; i < len(levels); i++ {
		carried := f.outcomes[i].carried * (1 + rounding)
		if carried < f.outcomes[0].carried {
			missed = append(missed, fmt.Sprintf("%d %% carries less than plain OLSR", levels[i]))
		} else if carried < f.outcomes[i-1].carried {
			missed = append(missed, fmt.Sprintf("%d %% carries less than %d %%", levels[i], levels[i-1]))
		}
	}
	if f.share(half) < wantedShare {
		missed = append(missed, fmt.Sprintf("50 %% brings %.0f %% of the bound's gain", 100*f.share(half)))
	}
	return missed
}

// plan returns the made-up traffic of `olsdn plan`, and its order of upgrades.
func plan(t *testing.T, m *sim.Mesh) ([]fluid.Demand, []int) {
	sc := planner.Scenario{Links: m.FluidLinks(), Demands: planner.RandomDemands(len(m.Nodes), seed)}
	for _, n := range m.Nodes {
		sc.Addrs = append(sc.Addrs, n.Addr())
	}
	sc.Demands = sc.Congest()
	p, err := planner.Make(t.Context(), sc, len(m.Nodes)/2)
	labtest.Must(t, err)
	var order []int
	for _, s := range p.Steps {
		order = append(order, s.Routers...)
	}
	return sc.Demands, append(order, p.Rest...)
}

func (s subject) study(t *testing.T) finding {
	m, _ := s.build()
	demands, order := plan(t, m)
	f := finding{name: s.name}
	for _, d := range demands {
		f.offered += d.Rate
	}
	if s.moving {
		s.studyMoving(t, &f, demands, order)
	} else {
		studyStatic(t, &f, m, demands, order)
	}
	for i, o := range f.outcomes {
		if o.carried > f.bound*1.0001 {
			t.Fatalf("%s at %d %% carries %v, above the bound of %v", s.name, levels[i], o.carried, f.bound)
		}
	}
	return f
}

// studyStatic lets one run of OLSR serve every level, since no route changes.
func studyStatic(t *testing.T, f *finding, m *sim.Mesh, demands []fluid.Demand, order []int) {
	m.Converge()
	m.SentBytes = 0
	m.Run(olsrSeconds * time.Second)
	olsrRate := bitsEach(m.SentBytes, olsrSeconds, m)
	f.addBound(t, m, demands, 1)
	f.policed = fluid.New(len(m.Nodes), m.FluidLinks(), nil).BoundOn(demands, routes(t, m, demands)).Upper
	for _, level := range levels {
		o := carry(t, m, demands, order[:len(order)*level/100], steadySeconds, func(int) {})
		o.control += olsrRate
		f.outcomes = append(f.outcomes, o)
	}
}

// routes also proves that OLSR has converged.
func routes(t *testing.T, m *sim.Mesh, demands []fluid.Demand) [][]int {
	all := make([][]int, len(demands))
	for i, d := range demands {
		route, err := m.Nodes[d.From].Trace(m.Nodes[d.To].Addr())
		labtest.Must(t, err)
		for _, n := range route {
			all[i] = append(all[i], slices.Index(m.Nodes, n))
		}
	}
	return all
}

func (s subject) studyMoving(t *testing.T, f *finding, demands []fluid.Demand, order []int) {
	seconds := routerSeconds / len(order)
	for _, level := range levels {
		upgraded := order[:len(order)*level/100]
		m := s.startWalking(upgraded)
		o := carry(t, m, demands, upgraded, seconds, func(second int) {
			if second == 0 {
				m.SentBytes = 0
			}
			if m.Run(time.Second); second >= 0 && level == 0 {
				f.addBound(t, m, demands, float64(seconds))
			}
		})
		o.control += bitsEach(m.SentBytes, seconds, m)
		f.outcomes = append(f.outcomes, o)
	}
}

// startWalking gives each level a mesh of its own, since upgraded routers probe their links.
func (s subject) startWalking(upgraded []int) *sim.Mesh {
	m, field := s.build()
	for _, i := range upgraded {
		m.Nodes[i].Config = olsr.DefaultConfig()
	}
	m.Converge()
	field.Walk(seed, slowest, fastest)
	return m
}

// carry runs the traffic under a new controller, and measures it for some
// seconds. It calls each before every second: those before 0 are for settling.
func carry(t *testing.T, m *sim.Mesh, demands []fluid.Demand, upgraded []int, seconds int, each func(second int)) (o outcome) {
	traffic, err := m.Traffic(demands, upgraded, controller.Balance{
		Threshold: path.DefaultPolicy.Threshold, LinkRate: linkRate, SharedAirtime: true,
	})
	labtest.Must(t, err)
	delay := 0.0
	for second := -settleSeconds; second < seconds; second++ {
		if each(second); second == 0 {
			traffic.ControlBytes = 0
		}
		r, err := traffic.Step()
		labtest.Must(t, err)
		if second >= 0 {
			o.carried += r.Carried / float64(seconds)
			delay += float64(r.Delay) * r.Carried / float64(seconds)
		}
	}
	o.delay, o.control = time.Duration(delay/o.carried), bitsEach(traffic.ControlBytes, seconds, m)
	return o
}

// bitsEach turns the bytes of a measurement into bit/s for each router.
func bitsEach(bytes, seconds int, m *sim.Mesh) float64 {
	return 8 * float64(bytes) / float64(seconds*len(m.Nodes))
}

// addBound adds the bound of the links as they are now to a mean of so many. It
// does not take the solver's word for it.
func (f *finding) addBound(t *testing.T, m *sim.Mesh, demands []fluid.Demand, samples float64) {
	net := fluid.New(len(m.Nodes), m.FluidLinks(), nil)
	bound := net.Bound(demands)
	if proven := net.Certify(demands, bound.Prices); proven != bound.Upper {
		t.Fatalf("the prices prove a bound of %v, not %v", proven, bound.Upper)
	}
	f.bound, f.gap = f.bound+bound.Upper/samples, max(f.gap, 1-bound.Lower/bound.Upper)
}

func TestSmallMeshGainsWithEachStep(t *testing.T) {
	t.Parallel()
	for _, routers := range []int{50, 100} {
		for _, miss := range scattered(routers, false).study(t).misses() {
			t.Errorf("%d routers: %s", routers, miss)
		}
	}
}

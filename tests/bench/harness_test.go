//go:build bench

// Package bench measures olsdnd beside olsrd and babeld, and holds it to its
// targets. docs/performance.md gives the method of each row.
//
// Rows that measure time run one after another. Rows that only count run
// together at the end, which is what t.Parallel marks.
package bench

import (
	"flag"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

var must = labtest.Must

// contestant is a daemon with its settings. olsdnd runs from the same olsrd.conf as olsrd.
type contestant struct {
	name      string
	kind      lab.Kind
	ifaceConf string
}

var (
	olsdnd = contestant{name: "olsdnd", kind: lab.OLSR}
	olsrd  = contestant{name: "olsrd", kind: lab.Olsrd}
	tuned  = contestant{name: "olsrd-tuned", kind: lab.Olsrd,
		ifaceConf: "HelloInterval 0.25\nHelloValidityTime 1.5\nTcInterval 1.0\nTcValidityTime 30.0"}
	babeld = contestant{name: "babeld", kind: lab.Babeld}

	everyone = []contestant{olsdnd, olsrd, tuned, babeld}
)

// Overrides for a quick look. Zero leaves each row its own value.
var (
	runsOverride                   int
	windowOverride, warmUpOverride time.Duration
)

func TestMain(m *testing.M) {
	flag.Parse()
	err := flag.Set("test.parallel", "32")
	if text := os.Getenv("BENCH_RUNS"); text != "" && err == nil {
		runsOverride, err = strconv.Atoi(text)
	}
	for name, value := range map[string]*time.Duration{"BENCH_TIME": &windowOverride, "BENCH_WARMUP": &warmUpOverride} {
		if text := os.Getenv(name); text != "" && err == nil {
			*value, err = time.ParseDuration(text)
		}
	}
	if err != nil {
		fmt.Println("BENCH_RUNS must be a number, and BENCH_TIME and BENCH_WARMUP durations such as 20s:", err)
		os.Exit(2)
	}
	status := m.Run()
	if err := writeReport(); err != nil {
		fmt.Println(err)
		status = 1
	}
	os.Exit(status)
}

// seats bounds the labs that run at once, so that the machine stays mostly idle.
var seats = semaphore.NewWeighted(40)

// together runs each function as a subtest, all at once, and waits.
func together(t *testing.T, tests map[string]func(*testing.T)) {
	var wg sync.WaitGroup
	for name, test := range tests {
		wg.Go(func() { t.Run(name, test) })
	}
	wg.Wait()
}

// runs says how often olsdnd and each peer are measured.
type runs struct{ ours, peers int }

// contest calls measure for every run of every contestant, side by side. Runs count from 0.
func contest(t *testing.T, contestants []contestant, count runs, measure func(t *testing.T, c contestant, run int)) {
	tests := map[string]func(*testing.T){}
	for _, c := range contestants {
		n := count.peers
		if c.name == olsdnd.name {
			n = count.ours
		}
		if runsOverride > 0 {
			n = runsOverride
		}
		for run := range n {
			tests[fmt.Sprintf("%s#%d", c.name, run+1)] = func(t *testing.T) {
				must(t, seats.Acquire(t.Context(), 1))
				t.Cleanup(func() {
					seats.Release(1)
					if t.Failed() {
						noteBrokenRun(t.Name())
					}
				})
				measure(t, c, run)
			}
		}
	}
	together(t, tests)
}

// mesh makes routers r1, r2, ... of one contestant. Their addresses are /32, so
// that even neighbours reach each other only through the daemon's routes.
func mesh(c contestant, size int, links string) lab.Scenario {
	sc := lab.Scenario{HostAddrs: true, Links: lab.Links(links)}
	for i := range size {
		sc.Routers = append(sc.Routers, lab.Router{Name: router(i), Kind: c.kind, IfaceConf: c.ifaceConf})
	}
	return sc
}

func router(index int) string { return fmt.Sprint("r", index+1) }

func ring(c contestant, size int) lab.Scenario {
	var names []string
	for i := range size + 1 {
		names = append(names, router(i%size))
	}
	return mesh(c, size, strings.Join(names, "-"))
}

// amongOlsrd leaves olsdnd only on the routers with these numbers. A peer's mesh stays its own.
func amongOlsrd(t *testing.T, sc lab.Scenario, numbers ...int) lab.Scenario {
	if sc.Routers[0].Kind != lab.OLSR {
		return sc
	}
	labtest.Olsrd(t)
	for i := range sc.Routers {
		sc.Routers[i].Kind = lab.Olsrd
	}
	for _, number := range numbers {
		sc.Routers[number-1].Kind = lab.OLSR
	}
	return sc
}

// settleTime fills olsrd's link quality window of 32 s, counted from the daemons' start.
const settleTime = 45 * time.Second

// startSettled returns a lab that has converged and has run for warmUp.
func startSettled(t *testing.T, sc lab.Scenario, warmUp time.Duration) *lab.Lab {
	l := labtest.Start(t, sc)
	start := time.Now()
	labtest.Converge(t, l)
	time.Sleep(override(warmUpOverride, warmUp) - time.Since(start))
	labtest.Converge(t, l)
	return l
}

func window(d time.Duration) time.Duration { return override(windowOverride, d) }

func override(wish, usual time.Duration) time.Duration {
	if wish > 0 {
		return wish
	}
	return usual
}

// steadyPings is how many answers in a row show that traffic flows.
const steadyPings = 300

func waitSteady(t *testing.T, p *lab.Pinger) {
	t.Helper()
	since := time.Now()
	labtest.Eventually(t, labtest.Patience, func() error { return p.Steady(since, steadyPings) })
}

func ping(t *testing.T, l *lab.Lab, from, to string) *lab.Pinger {
	t.Helper()
	p, err := l.Node(from).Ping(l.Node(to).Addr)
	must(t, err)
	return p
}

//go:build bench

package faults

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func number(t *testing.T, variable string, usual uint64) uint64 {
	t.Helper()
	n, err := strconv.ParseUint(cmp.Or(os.Getenv(variable), fmt.Sprint(usual)), 10, 64)
	if err != nil {
		t.Fatalf("%s must be a whole number: %v", variable, err)
	}
	return n
}

func firstSeed(t *testing.T) uint64 { return number(t, "SEED", rand.Uint64N(1e6)) }

// TestLongChaos runs RUNS meshes, with seeds that count up from SEED.
func TestLongChaos(t *testing.T) {
	first := firstSeed(t)
	for i := range number(t, "RUNS", 10) {
		t.Run(fmt.Sprint("seed ", first+i), func(t *testing.T) {
			c := newChaos(t, first+i)
			startAll(t, c.Lab)
			for range 3 {
				c.round(t, 15)
			}
		})
	}
}

// gauge is something that must not grow. The slack covers what comes and goes.
type gauge struct {
	name  string
	of    func(*lab.Node) bool
	slack int
	read  func(*lab.Node) (int, error)
}

func always(*lab.Node) bool { return true }

var gauges = []gauge{
	{"KiB of memory", always, 1024, anonymousMemory},
	{"goroutines", always, 4, goroutines},
	{"descriptors", always, 3, func(n *lab.Node) (int, error) {
		open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", n.Daemon().Pid))
		return len(open), err
	}},
	{"rules beside those of flows", isSDN, 12, func(n *lab.Node) (int, error) {
		rules, err := labtest.SwitchRules(n)
		return len(slices.DeleteFunc(rules, isFlowRule)), err
	}},
	// Each flow's rule stays for a minute after it has ended.
	{"rules of flows", isSDN, 400, func(n *lab.Node) (int, error) {
		rules, err := labtest.SwitchRules(n)
		return len(slices.DeleteFunc(rules, func(r string) bool { return !isFlowRule(r) })), err
	}},
}

func isFlowRule(line string) bool { return strings.Contains(line, "tp_src=") }

// anonymousMemory leaves out the program's own pages, which the kernel drops and reads as it likes.
func anonymousMemory(n *lab.Node) (kib int, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.Daemon().Pid))
	if err == nil {
		_, rest, _ := strings.Cut(string(status), "RssAnon:")
		_, err = fmt.Sscan(rest, &kib)
	}
	return kib, err
}

// listGoroutines has Go's runtime write them all to the log each 5 s.
const listGoroutines = "GODEBUG=schedtrace=5000,scheddetail=1"

// A status of 6 is a goroutine that has ended.
var liveGoroutine = regexp.MustCompile(`G\d+: status=[^6]`)

// goroutines counts those in the last list that is whole.
func goroutines(n *lab.Node) (int, error) {
	lists := strings.Split(n.Log(), "SCHED ")
	if len(lists) < 3 {
		return 0, fmt.Errorf("%s has not listed its goroutines", n.Name)
	}
	return len(liveGoroutine.FindAllString(lists[len(lists)-2], -1)), nil
}

// TestSoak causes faults for as long as SOAK says. Four daemons live through them
// all, and are measured whenever the mesh is well again.
func TestSoak(t *testing.T) {
	length, err := time.ParseDuration(cmp.Or(os.Getenv("SOAK"), "1h"))
	labtest.Must(t, err)
	c := newChaos(t, firstSeed(t))
	c.spared = []string{"home", "gw1", "plain", "controller"}
	for _, name := range c.spared {
		c.Node(name).Router.Env = []string{listGoroutines}
	}
	startAll(t, c.Lab)
	readings := map[string][]int{}
	each := func(do func(what string, n *lab.Node, g gauge)) {
		for _, name := range c.spared {
			for _, g := range gauges {
				if g.of(c.Node(name)) {
					do(name+", "+g.name, c.Node(name), g)
				}
			}
		}
	}
	began, rounds := time.Now(), 0
	for ; time.Since(began) < length || rounds < 6; rounds++ {
		c.round(t, 12)
		each(func(what string, n *lab.Node, g gauge) {
			labtest.Eventually(t, labtest.Patience, func() error {
				value, err := g.read(n)
				if err == nil {
					readings[what] = append(readings[what], value)
					t.Logf("%s: %d", what, value)
				}
				return err
			})
		})
	}
	t.Logf("%d rounds in %v", rounds, time.Since(began).Round(time.Second))
	each(func(what string, _ *lab.Node, g gauge) {
		// The first third warms up.
		all := readings[what]
		before, after := median(all[rounds/3:2*rounds/3]), median(all[2*rounds/3:])
		t.Logf("%s: %d, then %d; all: %v", what, before, after, all)
		if after > before+g.slack {
			t.Errorf("%s grew from %d to %d", what, before, after)
		}
	})
}

func median(values []int) int { return slices.Sorted(slices.Values(values))[len(values)/2] }

//go:build bench

package bench

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
)

// section orders the rows of the table.
type section int

const (
	healing section = iota
	steadiness
	airtime
	starting
	load
	footprint
)

// row is one measure. Lower is better in all of them.
type row struct {
	section section
	title   string
	unit    string
	targets []target

	mu      sync.Mutex
	samples map[string]samples
	verdict string
}

var table struct {
	sync.Mutex
	rows []*row
	// broken names the runs that gave no figure, which would flatter their row if left unsaid.
	broken []string
}

func noteBrokenRun(name string) {
	table.Lock()
	defer table.Unlock()
	table.broken = append(table.broken, name)
}

// newRow adds a row to the table, and judges it when the test ends.
func newRow(t *testing.T, s section, title, unit string, targets ...target) *row {
	r := &row{section: s, title: title, unit: unit, targets: targets, samples: map[string]samples{}}
	table.Lock()
	defer table.Unlock()
	table.rows = append(table.rows, r)
	t.Cleanup(func() { r.judge(t) })
	return r
}

func (r *row) add(c contestant, value float64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.samples[c.name] = append(r.samples[c.name], value)
}

func (r *row) of(c contestant) samples { return r.samples[c.name] }

func (r *row) judge(t *testing.T) {
	if len(r.samples) == 0 {
		return
	}
	if len(r.targets) > 0 {
		r.verdict = "met"
	}
	for _, target := range r.targets {
		value, limit := target.value(r), target.limit(r)
		switch {
		case value > limit:
			r.verdict = "**missed**"
			t.Errorf("%s: the target is %s, but %s is over %s %s", r.title, target.text, figure(value), figure(limit), r.unit)
		case r.verdict == "met" && (math.IsNaN(value) || math.IsNaN(limit)):
			r.verdict = "not judged"
		}
	}
	t.Log(r.markdown())
}

// target holds when value is no more than limit. Either is NaN if a contestant did not run.
type target struct {
	text         string
	value, limit func(*row) float64
}

func ourMedian(r *row) float64 { return r.of(olsdnd).median() }
func ourWorst(r *row) float64  { return r.of(olsdnd).worst() }

func medianAtMost(limit float64) target {
	return target{"median ≤ " + figure(limit), ourMedian, func(*row) float64 { return limit }}
}

func worstAtMost(limit float64) target {
	return target{"worst ≤ " + figure(limit), ourWorst, func(*row) float64 { return limit }}
}

func timesOlsrd(factor float64) target {
	text := "≤ " + figure(factor) + " × olsrd"
	if factor == 1 {
		text = "≤ olsrd"
	}
	return target{text, ourMedian, func(r *row) float64 { return factor * r.of(olsrd).median() }}
}

var worstLikeOlsrd = target{"worst ≤ olsrd's worst", ourWorst, func(r *row) float64 { return r.of(olsrd).worst() }}

type samples []float64

// quantile interpolates between the two nearest samples.
func (s samples) quantile(q float64) float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(s))
	whole, fraction := math.Modf(q * float64(len(s)-1))
	low := sorted[int(whole)]
	return low + fraction*(sorted[min(int(whole)+1, len(s)-1)]-low)
}

func (s samples) best() float64   { return s.quantile(0) }
func (s samples) median() float64 { return s.quantile(0.5) }
func (s samples) worst() float64  { return s.quantile(1) }

func (s samples) String() string {
	switch {
	case len(s) == 0:
		return "–"
	case len(s) == 1:
		return figure(s[0])
	case s.best() == s.worst():
		return fmt.Sprintf("%s (n=%d)", figure(s[0]), len(s))
	}
	return fmt.Sprintf("%s (%s–%s, n=%d)", figure(s.median()), figure(s.best()), figure(s.worst()), len(s))
}

// figure rounds to three significant digits, or to a whole number if that has more.
func figure(value float64) string {
	if value >= 100 {
		return strconv.FormatFloat(value, 'f', 0, 64)
	}
	return strconv.FormatFloat(value, 'g', 3, 64)
}

func (r *row) markdown() string {
	cells := []string{r.title, r.unit}
	for _, c := range everyone {
		cells = append(cells, r.of(c).String())
	}
	var targets []string
	for _, target := range r.targets {
		targets = append(targets, target.text)
	}
	return "| " + strings.Join(append(cells, strings.Join(targets, ", "), r.verdict), " | ") + " |"
}

//go:build bench

package planning

import (
	"fmt"
	"html"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestStudy(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(200))
	var findings []finding
	run := func(t *testing.T, s subject) {
		t.Run(s.name, func(t *testing.T) {
			f := s.study(t)
			findings = append(findings, f)
			t.Log("\n" + f.rows())
			if plain := f.outcomes[0].carried; !s.moving {
				t.Logf("refusing traffic at its source would alone bring %.0f %% of the bound's gain", 100*(f.policed-plain)/(f.bound-plain))
			}
			for _, m := range f.misses() {
				t.Error(m)
			}
		})
	}
	for _, routers := range []int{50, 100, 150, 200, 250} {
		run(t, scattered(routers, false))
	}
	for _, routers := range []int{50, 100, 250} {
		run(t, scattered(routers, true))
	}
	t.Run("real", func(t *testing.T) {
		files, err := filepath.Glob(filepath.Join(labtest.Shared(t, "topologies"), "*.json"))
		labtest.Must(t, err)
		for _, file := range files {
			run(t, community(t, file))
		}
	})
	dir := filepath.Join(labtest.Root(t), "dist", "study")
	labtest.Must(t, os.MkdirAll(dir, 0o755))
	labtest.Must(t, os.WriteFile(filepath.Join(dir, "planning.md"), []byte(table(findings)), 0o644))
	labtest.Must(t, os.WriteFile(filepath.Join(dir, "planning.svg"), []byte(chart(findings)), 0o644))
}

// measure is a quantity of the study: a row of the table, and a column of the chart.
type measure struct {
	title string
	of    func(f finding, o outcome) float64
	// bounded measures have a value for the bound too.
	bounded bool
	digits  int
}

var measures = []measure{
	{"carried, Mbit/s", func(_ finding, o outcome) float64 { return o.carried / 1e6 }, true, 2},
	{"loss, %", func(f finding, o outcome) float64 { return max(100*(1-o.carried/f.offered), 0) }, true, 1},
	{"delay, ms", func(_ finding, o outcome) float64 { return 1000 * o.delay.Seconds() }, false, 0},
	{"control, kbit/s a router", func(_ finding, o outcome) float64 { return o.control / 1e3 }, false, 1},
}

func table(findings []finding) string {
	text := "| mesh | | plain OLSR | 10 % | 25 % | 50 % | 100 % | bound | share of its gain at 50 % |\n|---|---|--:|--:|--:|--:|--:|--:|--:|\n"
	gap := 0.0
	for _, f := range findings {
		text, gap = text+f.rows(), max(gap, f.gap)
	}
	return text + fmt.Sprintf("\nNo bound is more than %.1f %% above a flow that fits.\n", 100*gap)
}

func (f finding) rows() string {
	var b strings.Builder
	name, share := f.name, fmt.Sprintf("%.0f %%", 100*f.share(half))
	for _, m := range measures {
		cells := []string{name, m.title}
		for _, o := range f.outcomes {
			cells = append(cells, fmt.Sprintf("%.*f", m.digits, m.of(f, o)))
		}
		bound := ""
		if m.bounded {
			bound = fmt.Sprintf("%.*f", m.digits, m.of(f, outcome{carried: f.bound}))
		}
		fmt.Fprintf(&b, "| %s |\n", strings.Join(append(cells, bound, share), " | "))
		name, share = "", ""
	}
	return b.String()
}

// chart has a row for each mesh, and in it a group of bars from zero for each measure.
func chart(findings []finding) string {
	const left, top, column, row, bar, tall = 190, 70, 210, 62, 31, 38
	colours := []string{"#9aa3ad", "#b3cdf0", "#7ba7e3", "#4581d4", "#1f4f9f", "#222"}
	var b strings.Builder
	add := func(format string, args ...any) { fmt.Fprintf(&b, format+"\n", args...) }
	add(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="12" fill="#222">`,
		left+column*len(measures), top+row*len(findings))
	add(`<rect width="100%%" height="100%%" fill="white"/>`)
	for i, name := range []string{"plain OLSR", "10 % upgraded", "25 %", "50 %", "100 %", "upper bound"} {
		add(`<rect x="%d" y="12" width="12" height="12" fill="%s"/><text x="%d" y="22">%s</text>`, left+130*i, colours[i], left+130*i+17, name)
	}
	for c, m := range measures {
		add(`<text x="%d" y="%d" font-weight="bold">%s</text>`, left+c*column, top-16, m.title)
	}
	for r, f := range findings {
		floor := top + r*row + tall + 10
		add(`<text x="8" y="%d">%s</text>`, floor-12, html.EscapeString(f.name))
		for c, m := range measures {
			outcomes, most := f.outcomes, 1e-9
			if m.bounded {
				outcomes = append(outcomes[:len(levels):len(levels)], outcome{carried: f.bound})
			}
			for _, o := range outcomes {
				most = max(most, m.of(f, o))
			}
			for i, o := range outcomes {
				x, height := left+c*column+i*bar, max(tall*m.of(f, o)/most, 0.5)
				add(`<rect x="%d" y="%.1f" width="%d" height="%.1f" fill="%s"/>`, x, float64(floor)-height, bar-3, height, colours[i])
				add(`<text x="%d" y="%.1f" font-size="9" text-anchor="middle">%.*f</text>`, x+bar/2-1, float64(floor)-height-2, m.digits, m.of(f, o))
			}
		}
	}
	return b.String() + "</svg>\n"
}

//go:build bench

package bench

import (
	"cmp"
	"errors"
	"fmt"
	"html"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// writeReport prints the table, and saves it and the chart in the folder BENCH_OUT.
func writeReport() error {
	rows := slices.DeleteFunc(table.rows, func(r *row) bool { return len(r.samples) == 0 })
	if len(rows) == 0 {
		return nil
	}
	slices.SortFunc(rows, func(a, b *row) int { return cmp.Or(cmp.Compare(a.section, b.section), cmp.Compare(a.title, b.title)) })
	text := markdown(rows)
	dir, err := filepath.Abs(cmp.Or(os.Getenv("BENCH_OUT"), "../../dist/bench"))
	if err != nil {
		return err
	}
	fmt.Printf("\n%s\nThe table and its chart are in %s\n", text, dir)
	return errors.Join(
		os.MkdirAll(dir, 0o755),
		os.WriteFile(filepath.Join(dir, "performance.md"), []byte(text), 0o644),
		os.WriteFile(filepath.Join(dir, "performance.svg"), []byte(chart(rows)), 0o644))
}

func markdown(rows []*row) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Median (lowest–highest, runs); lower is better. %s.\n\n", machine())
	if runsOverride > 0 || windowOverride > 0 || warmUpOverride > 0 {
		b.WriteString("**A quick look: run counts or durations were overridden.**\n\n")
	}
	if len(table.broken) > 0 {
		fmt.Fprintf(&b, "**These runs failed, and are in no figure: %s.**\n\n", strings.Join(table.broken, ", "))
	}
	b.WriteString("| measure | unit |")
	for _, c := range everyone {
		fmt.Fprintf(&b, " %s |", c.name)
	}
	fmt.Fprintf(&b, " target | |\n%s|\n", strings.Repeat("|---", len(everyone)+4))
	for _, r := range rows {
		b.WriteString(r.markdown() + "\n")
	}
	return b.String()
}

func machine() string {
	var name unix.Utsname
	_ = unix.Uname(&name) // cannot fail
	return fmt.Sprintf("%d × %s, Linux %s, %s", runtime.NumCPU(),
		cmp.Or(procField("/proc/cpuinfo", "model name"), runtime.GOARCH), unix.ByteSliceToString(name.Release[:]), runtime.Version())
}

// procField returns the value on the first "name: value" line of a file, or "".
func procField(path, name string) string {
	data, _ := os.ReadFile(path) // a missing file has no such line
	for line := range strings.Lines(string(data)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// The chart's geometry, in pixels. Panels stand in two columns.
const (
	panelWidth  = 500
	panelHeight = 96
	labelWidth  = 86
	barWidth    = 340
	barPitch    = 16
	topMargin   = 34
)

var colours = []string{"#0072b2", "#e69f00", "#f0c975", "#009e73"}

// chart draws a panel for each row that has a peer to compare with.
func chart(rows []*row) string {
	rows = slices.DeleteFunc(slices.Clone(rows), func(r *row) bool { return len(r.samples) < 2 })
	lines := (len(rows) + 1) / 2
	var b strings.Builder
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="11">`+"\n",
		2*panelWidth+10, topMargin+lines*panelHeight)
	b.WriteString(`<rect width="100%" height="100%" fill="white"/>` + "\n")
	b.WriteString(`<text x="10" y="18">Shorter is better. A bar is the median, and its line the range. Each panel has its own scale.</text>` + "\n")
	for i, r := range rows {
		fmt.Fprintf(&b, `<g transform="translate(%d %d)">`+"\n%s</g>\n", 10+i/lines*panelWidth, topMargin+i%lines*panelHeight, panel(r))
	}
	return b.String() + "</svg>\n"
}

func panel(r *row) string {
	var b strings.Builder
	fmt.Fprintf(&b, `<text y="10" font-weight="bold">%s</text>`+"\n", html.EscapeString(r.title+" ("+r.unit+")"))
	top := 0.0
	for _, s := range r.samples {
		top = max(top, s.worst())
	}
	x := func(value float64) float64 { return labelWidth + barWidth*value/cmp.Or(top, 1) }
	y := 0
	for i, c := range everyone {
		s := r.of(c)
		if len(s) == 0 {
			continue
		}
		y += barPitch
		fmt.Fprintf(&b, `<text y="%d">%s</text><rect x="%d" y="%d" width="%.1f" height="12" fill="%s"/>`,
			y+10, c.name, labelWidth, y, max(x(s.median())-labelWidth, 1), colours[i])
		fmt.Fprintf(&b, `<path d="M%.1f %dH%.1f" stroke="black"/><text x="%.1f" y="%d">%s</text>`+"\n",
			x(s.best()), y+6, x(s.worst()), x(s.worst())+5, y+10, figure(s.median()))
	}
	return b.String()
}

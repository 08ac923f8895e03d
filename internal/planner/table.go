package planner

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
)

// Table returns the report as text for a terminal.
func (r Report) Table() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s\n\nAssumed\n", r.title())
	for _, line := range r.Assumed.lines() {
		fmt.Fprintf(&b, "  %-9s %s\n", line[0], line[1])
	}
	b.WriteString("\n")
	// Names come last and unaligned, since a terminal draws some letters twice as wide.
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(w, "STEP\tSDN\tCARRIED\tGAIN\tLOSS\tDELAY\t  UPGRADE\n")
	row := func(step string, sdn int, o Outcome, gain, what string) {
		fmt.Fprintf(w, "%s\t%d\t%s\t%s\t%.1f %%\t%.0f ms\t  %s\n", step, sdn, r.rate(o.Carried), gain, 100*o.Loss, o.DelayMillis, what)
	}
	row("", 0, r.Plain, "", "(plain OLSR)")
	sdn := len(r.Assumed.Upgraded)
	if sdn > 0 {
		row("", sdn, r.Today, r.gain(r.Today.Carried-r.Plain.Carried), "(today)")
	}
	for i, s := range r.Steps {
		sdn += len(s.Upgrade)
		row(strconv.Itoa(i+1), sdn, s.Outcome, r.gain(s.Gain), names(s.Upgrade, len(s.Upgrade)))
	}
	fmt.Fprintf(w, "\t\t%s\t%s\t\t\t  (upper bound for any routing)\n", r.rate(r.Bound), r.gain(max(r.Bound-r.Plain.Carried, 0)))
	_ = w.Flush() // a Builder does not fail
	fmt.Fprintf(&b, "\nGains are in percent of what plain OLSR carries.\n%s\n", r.verdict())
	return b.String()
}

func (r Report) title() string {
	return fmt.Sprintf("%s: %d routers, %d links", cmp.Or(printable(r.Mesh), "Mesh"), r.Routers, r.Links)
}

func (r Report) verdict() string {
	last := r.Today
	if len(r.Steps) > 0 {
		last = r.Steps[len(r.Steps)-1].Outcome
	}
	switch {
	case last.Loss < minGain:
		return "All traffic arrives: raise its rate to plan further."
	case r.Exhausted:
		return "No further upgrade was found to carry more."
	}
	return "Raise --routers to plan further."
}

// rate uses one unit throughout a report, so that a column can be read down.
func (r Report) rate(bits float64) string {
	if r.Plain.Carried < 1e6 {
		return fmt.Sprintf("%.1f kbit/s", bits/1e3)
	}
	return fmt.Sprintf("%.2f Mbit/s", bits/1e6)
}

func (r Report) gain(bits float64) string {
	return fmt.Sprintf("%+.1f %%", 100*bits/max(r.Plain.Carried, 1))
}

// lines returns topics and what was assumed of each.
func (a Assumed) lines() [][2]string {
	const named = 4
	var links []string
	if a.Radios.Count > 0 {
		links = append(links, fmt.Sprintf("%d by radio at %s / ETX, sharing airtime with their neighbours", a.Radios.Count, a.Radios.rates()))
	}
	if a.Cables.Count > 0 {
		links = append(links, fmt.Sprintf("%d by cable at %s / ETX", a.Cables.Count, a.Cables.rates()))
	}
	gateways := "none"
	if len(a.Gateways) > 0 {
		var uplinks Media
		for _, g := range a.Gateways {
			uplinks.add(g.Uplink)
		}
		gateways = fmt.Sprintf("%s; uplinks of %s, policy %s", names(a.Gateways, named), uplinks.rates(), a.GatewayPolicy)
	}
	load := shortRate(a.Offered) + " in all"
	if a.Congested {
		load += fmt.Sprintf(", chosen so that plain OLSR loses %.0f %%", 100*congestedLoss)
	}
	return [][2]string{
		{"links", strings.Join(links, "; ")}, {"gateways", gateways}, {"traffic", a.traffic()}, {"load", load},
		{"upgraded", cmp.Or(names(a.Upgraded, named), "none")},
	}
}

func (a Assumed) traffic() string {
	text, each := fmt.Sprintf("the flows as listed (%d)", a.Flows), shortRate(a.Offered/float64(a.Flows))
	switch a.Traffic {
	case InternetTraffic:
		text = fmt.Sprintf("each router but the gateways (%d) downloads %s from the Internet", a.Flows, each)
	case MeshTraffic:
		text = fmt.Sprintf("%d flows of %s between random routers (seed %d)", a.Flows, each, a.Seed)
	}
	if a.Unroutable > 0 {
		text += fmt.Sprintf("; left out for want of a route: %d", a.Unroutable)
	}
	return text
}

func (m Media) rates() string {
	if m.Slowest == m.Fastest {
		return shortRate(m.Slowest)
	}
	return shortRate(m.Slowest) + " to " + shortRate(m.Fastest)
}

func shortRate(bits float64) string {
	units := []string{"bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s"}
	for bits >= 999.5 && len(units) > 1 {
		bits, units = bits/1000, units[1:]
	}
	return fmt.Sprintf("%.3g %s", bits, units[0])
}

// names lists up to limit routers.
func names(routers []Router, limit int) string {
	var list []string
	for _, r := range routers[:min(len(routers), limit)] {
		list = append(list, r.name())
	}
	if more := len(routers) - limit; more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(list, ", "), more)
	}
	return strings.Join(list, ", ")
}

func (r Router) name() string {
	if r.Label == "" || r.Label == r.ID {
		return printable(r.ID)
	}
	return printable(r.Label + " (" + r.ID + ")")
}

// printable keeps a name from steering a terminal, or from spoiling XML.
func printable(text string) string {
	return strings.Map(func(c rune) rune {
		switch {
		case unicode.IsGraphic(c), unicode.Is(unicode.Join_Control, c):
			return c
		case unicode.IsSpace(c):
			return ' '
		}
		return unicode.ReplacementChar
	}, text)
}

package planner

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"slices"
	"strconv"

	"github.com/olsdn/olsdn/internal/sim/fluid"
)

// The picture is a square map, with a panel of steps on its right.
const (
	mapTop, mapSide, margin = 130, 1000, 40
	panelLeft, panelWidth   = mapSide + 3*margin, 400
	lineHeight              = 18
	badgeRadius             = 11
	// Up to so many routers, the map has room for every name.
	allNamed = 70

	grey, red, green, blue, dark = "#9aa3ad", "#d9534f", "#1b8a5a", "#1f5fbf", "#222"
)

type picture struct{ bytes.Buffer }

func (p *picture) add(format string, args ...any) { fmt.Fprintf(p, format+"\n", args...) }

func (p *picture) text(at point, attributes, text string) {
	p.add(`<text x="%.1f" y="%.1f" %s>%s</text>`, at.x, at.y, attributes, html.EscapeString(text))
}

// Picture returns the plan as SVG: a map of the mesh, and what each step gains.
func (c *Case) Picture(plan Plan) []byte {
	r, body := c.Report(plan), &picture{}
	body.text(point{margin, 32}, `font-size="20" font-weight="bold"`, clip(r.title(), 100))
	for i, line := range r.Assumed.lines()[:4] {
		body.text(point{margin, 56 + float64(i)*lineHeight}, `fill="#555"`, clip("Assumed "+line[0]+": "+line[1], 200))
	}
	c.drawMap(body, plan)
	bottom := body.drawSteps(r, body.drawLegend(mapTop+lineHeight))

	var p picture
	p.add(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %.0f" font-family="sans-serif" font-size="13" fill="%s">`,
		panelLeft+panelWidth+margin, max(bottom, mapTop+mapSide+margin)+margin, dark)
	p.add(`<rect width="100%%" height="100%%" fill="white"/>%s</svg>`, body.Bytes())
	return p.Bytes()
}

func (c *Case) drawMap(p *picture, plan Plan) {
	at := layout(len(c.Addrs), c.Links)
	fit(at, point{1.5 * margin, mapTop + margin/2}, mapSide)
	for _, l := range c.Links {
		p.add(`<path d="M%.1f %.1fL%.1f %.1f" stroke="%s" stroke-opacity="%.2f"/>`,
			at[l.A].x, at[l.A].y, at[l.B].x, at[l.B].y, grey, max(0.6/max(l.ETX, 1), 0.15))
	}
	radius := min(max(90/math.Sqrt(float64(len(at))), 2), 7)
	for i := range at {
		colour := grey
		if slices.Contains(c.Upgraded, i) {
			colour = green
		} else if plan.Today.Busy[i] > 1 {
			colour = red
		}
		p.add(`<g><title>%s</title>`, html.EscapeString(c.router(i).name()))
		if slices.ContainsFunc(c.Uplinks, func(u fluid.Uplink) bool { return u.Gateway == i }) {
			p.square(at[i], radius+3)
		}
		p.dot(at[i], radius, colour)
		p.add(`</g>`)
		if len(at) <= allNamed {
			p.text(point{at[i].x, at[i].y + 24}, `text-anchor="middle" font-size="11"`, clip(c.router(i).name(), 24))
		}
	}
	var taken []point
	for n, s := range plan.Steps {
		for _, i := range s.Routers {
			spot := freeSpot(at[i], taken)
			taken = append(taken, spot)
			p.add(`<g><title>%s</title>`, html.EscapeString(c.router(i).name()))
			p.add(`<path d="M%.1f %.1fL%.1f %.1f" stroke="%s"/>`, at[i].x, at[i].y, spot.x, spot.y, blue)
			p.dot(at[i], radius, blue)
			p.badge(spot, strconv.Itoa(n+1))
			p.add(`</g>`)
		}
	}
}

// freeSpot returns a place for a badge that hides no other: the router's own, or one on a spiral round it.
func freeSpot(router point, taken []point) point {
	for turn := 0.0; ; turn++ {
		distance := badgeRadius * math.Sqrt(turn)
		spot := point{router.x + distance*math.Cos(2.4*turn), router.y + distance*math.Sin(2.4*turn)}
		if !slices.ContainsFunc(taken, func(t point) bool { return math.Hypot(t.x-spot.x, t.y-spot.y) < 2*badgeRadius }) {
			return spot
		}
	}
}

func (p *picture) dot(at point, radius float64, colour string) {
	p.add(`<circle cx="%.1f" cy="%.1f" r="%.1f" fill="%s"/>`, at.x, at.y, radius, colour)
}

func (p *picture) square(at point, half float64) {
	p.add(`<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="white" stroke="%s" stroke-width="1.5"/>`, at.x-half, at.y-half, 2*half, 2*half, dark)
}

func (p *picture) badge(at point, text string) {
	p.dot(at, badgeRadius, blue)
	p.text(point{at.x, at.y + 4.5}, `text-anchor="middle" font-weight="bold" fill="white"`, text)
}

// drawLegend starts at height y, and returns where it ends.
func (p *picture) drawLegend(y float64) float64 {
	entry := func(text string) point {
		y += lineHeight + 4
		p.text(point{panelLeft + 32, y + 4}, "", text)
		return point{panelLeft + badgeRadius, y}
	}
	p.badge(entry("upgrade in this step"), "n")
	p.dot(entry("upgraded already"), 5, green)
	p.dot(entry("legacy, and its air is overloaded today"), 5, red)
	p.dot(entry("legacy"), 5, grey)
	p.square(entry("gateway"), 6)
	return y + 2*lineHeight
}

// drawSteps gives each step a bar, on a scale from nothing to the upper bound.
func (p *picture) drawSteps(r Report, y float64) float64 {
	const left, width = panelLeft + 32, panelWidth - 32
	bar := func(heading string, carried, gain float64, routers []Router) {
		p.text(point{left, y + 4}, `font-weight="bold"`, heading)
		scale := width / max(r.Bound, 1)
		p.add(`<rect x="%d" y="%.0f" width="%.1f" height="7" fill="%s"/>`, left, y+10, carried*scale, grey)
		p.add(`<rect x="%.1f" y="%.0f" width="%.1f" height="7" fill="%s"/>`, left+(carried-gain)*scale, y+10, gain*scale, blue)
		y += lineHeight
		for _, router := range routers {
			y += lineHeight - 2
			p.text(point{left, y}, "", clip(router.name(), 48))
		}
		y += lineHeight + 6
	}
	bar("Plain OLSR carries "+r.rate(r.Plain.Carried), r.Plain.Carried, 0, nil)
	if len(r.Assumed.Upgraded) > 0 {
		bar("Today: "+r.rate(r.Today.Carried), r.Today.Carried, 0, nil)
	}
	for i, s := range r.Steps {
		p.badge(point{panelLeft + badgeRadius, y + 4}, strconv.Itoa(i+1))
		bar(r.gain(s.Gain)+", to "+r.rate(s.Carried), s.Carried, s.Gain, s.Upgrade)
	}
	bar("Upper bound: "+r.rate(r.Bound), r.Bound, 0, nil)
	p.text(point{panelLeft, y}, `fill="#555"`, r.verdict())
	return y
}

func clip(text string, letters int) string {
	if runes := []rune(text); len(runes) > letters {
		return string(runes[:letters-1]) + "…"
	}
	return text
}

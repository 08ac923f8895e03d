package inspect

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/sdn/api"
)

// Report is what status prints as JSON.
type Report struct {
	Routers []control.Status `json:"routers"`
	// Problems is empty if all is well.
	Problems []string `json:"problems"`
}

// NewReport names what is plainly wrong. Finding out why is the doctor's job.
func NewReport(routers []control.Status) Report {
	r := Report{Routers: append([]control.Status{}, routers...), Problems: []string{}}
	for _, s := range routers {
		if !slices.ContainsFunc(s.Neighbors, func(n control.Neighbor) bool { return n.State == control.LinkUp }) {
			r.Problems = append(r.Problems, "no "+familyOf(s)+" neighbour is up")
		}
		if s.SDN != nil && s.SDN.Mode == control.ModeOff {
			r.Problems = append(r.Problems, "the switch does not forward")
		} else if s.SDN != nil && s.SDN.Mode == api.Emergency {
			r.Problems = append(r.Problems, "there is no controller")
		}
	}
	return r
}

// Verdict is the error to end with.
func (r Report) Verdict() error {
	switch {
	case len(r.Problems) == 0:
		return nil
	case len(r.Routers) == 0:
		return Exitf(BadNews, "%s", strings.Join(r.Problems, "; "))
	}
	return Exitf(BadNews, "%s. The command \"doctor\" looks for the cause", strings.Join(r.Problems, "; "))
}

// Status prints this router's.
func (p Printer) Status(ctx context.Context) error {
	all, err := p.Statuses(ctx, control.Tables{})
	if err != nil {
		return err
	}
	report := NewReport(all)
	if p.JSON {
		return cmp.Or(p.Encode(report), report.Verdict())
	}
	p.Routers(all)
	return report.Verdict()
}

// Routers writes a block for each family.
func (p Printer) Routers(all []control.Status) {
	for i, s := range all {
		if i > 0 {
			fmt.Fprintln(p.Out)
		}
		if s.Address.IsValid() {
			p.Field("router", "%s", p.Router(s.Address))
		} else {
			p.Field("router", "no %s address yet", familyOf(s))
		}
		p.Field("olsdnd", "%s, up %v", s.Version, s.Time.Sub(s.Started).Round(time.Second))
		for _, in := range s.Interfaces {
			p.Field("interface", "%s %s", in.Name, cmp.Or(Address(in.Address), "is down, or has no address"))
		}
		p.Field("neighbours", "%s", neighborsText(s.Neighbors))
		p.Field("mesh", "%s, %s, by %s", Count(s.Routers, "router"), Count(s.RouteCount, "route"), s.Metric)
		p.Field("internet", "%s", p.internetText(s))
		p.Field("sdn", "%s", sdnText(s.SDN))
	}
}

func familyOf(s control.Status) string {
	if s.IPv6 {
		return "IPv6"
	}
	return "IPv4"
}

func neighborsText(neighbors []control.Neighbor) string {
	counts := map[string]int{}
	for _, n := range neighbors {
		counts[n.State]++
	}
	text := Count(counts[control.LinkUp], "link") + " up"
	for _, state := range []string{control.LinkOneWay, control.LinkPending, control.LinkLost} {
		if counts[state] > 0 {
			text += fmt.Sprintf(", %d %s", counts[state], state)
		}
	}
	return text
}

func (p Printer) internetText(s control.Status) string {
	i := slices.IndexFunc(s.Gateways, func(g control.Gateway) bool { return g.Default })
	if i < 0 {
		return "no default route from OLSR; " + Count(len(s.Gateways), "gateway")
	}
	g := s.Gateways[i]
	if g.Address == s.Address {
		return "by this router's uplink; " + Count(len(s.Gateways), "gateway")
	}
	return fmt.Sprintf("by %s, %s, ETX %.2f; %s", p.Router(g.Address), Count(g.Hops, "hop"), g.ETX, Count(len(s.Gateways), "gateway"))
}

func sdnText(s *control.SDN) string {
	switch {
	case s == nil:
		return "not configured: plain OLSR"
	case s.Mode == control.ModeOff:
		return "off, so the kernel forwards by OLSR: " + cmp.Or(s.Trouble, "the switch waits for a neighbour")
	case s.Mode == api.Emergency:
		return "emergency mode, so new flows take the nearest gateway: " + cmp.Or(s.Trouble, "no controller answers")
	case s.Mode == control.ModeExternal:
		return "an external OpenFlow controller steers"
	}
	return fmt.Sprintf("normal mode, controller %v; %s, %s", s.Controller, Count(s.Paths, "path"), Count(s.Flows, "flow"))
}

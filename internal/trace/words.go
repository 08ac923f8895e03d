package trace

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
)

// routeText names the route of a decision, and why it is the one.
func routeText(d api.Decision, dst netip.Addr) string {
	by := ""
	if d.Interface != "" {
		by = " on " + d.Interface
	}
	etx := olsr.Cost(d.Cost).ETX()
	switch {
	case !d.Route.IsValid():
		return "no route"
	case !d.Originator.IsValid() && d.Action == api.Exit:
		return fmt.Sprintf("the router's own route to %v%s, in table %d", d.Route, by, d.Table)
	case !d.Originator.IsValid():
		return fmt.Sprintf("the kernel's route to %v%s, in table %d, which is not from OLSR", d.Route, by, d.Table)
	case d.Action == api.Exit:
		return fmt.Sprintf("the router's own route to %v, which it announces", d.Route)
	case rule.Internet(d.Route):
		return fmt.Sprintf("OLSR's default route%s to the gateway %v, at ETX %.2f: nothing longer matches", by, d.Originator, etx)
	case d.Route.IsSingleIP() && d.Originator == dst:
		return fmt.Sprintf("OLSR's cheapest route%s to %v, at ETX %.2f", by, dst, etx)
	}
	return fmt.Sprintf("OLSR's route%s to %v, the longest match, which %v announces, at ETX %.2f", by, d.Route, d.Originator, etx)
}

func tunnelText(d api.Decision, q api.Lookup) string {
	path := fmt.Sprintf("path %d (%s)", d.Path.ID, strings.ReplaceAll(strings.Trim(fmt.Sprint(d.Path.Hops), "[]"), " ", " > "))
	switch f := d.Flow; {
	case q.Path != 0:
		return fmt.Sprintf("It stays on %s, whose tunnel goes on to %v.", path, d.Next)
	case d.Path.Rank > api.Primary:
		return fmt.Sprintf("The usual way has failed, so a rule puts it on the backup, %s.", path)
	case d.New:
		return fmt.Sprintf("%s A rule holds such a flow to that gateway, by %s.", newText(d), path)
	case f != nil && f.Path != d.Path.ID && f.Path != 0:
		return fmt.Sprintf("Its flow's path %d does not answer probes, so a rule puts it on %s.", f.Path, path)
	case f != nil && f.Reply:
		return fmt.Sprintf("It is a reply from the Internet, and its flow's rule puts it on %s.", path)
	case f != nil && f.Gateway.IsValid() && d.Mode == api.Emergency:
		return fmt.Sprintf("Emergency mode: the running flow keeps its gateway %v, by %s.", f.Gateway, path)
	case f != nil && f.Gateway.IsValid():
		return fmt.Sprintf("Its flow has the gateway %v, and the flow's rule puts it on %s.", f.Gateway, path)
	}
	return fmt.Sprintf("Its flow's rule puts it on %s.", path)
}

// unsteeredText says why an SDN router leaves a packet to the routes, if that needs saying.
func unsteeredText(d api.Decision) string {
	switch {
	case d.Action != api.Forward:
	case d.Flow != nil && d.Flow.Path != 0:
		return fmt.Sprintf("Its flow's path %d does not work, so it is left to OLSR.", d.Flow.Path)
	case d.New:
		return newText(d)
	case d.Mode == api.Emergency:
		return "Emergency mode: with no controller, it is left to OLSR."
	}
	return ""
}

func newText(d api.Decision) string {
	if d.Mode == api.Emergency {
		return "Emergency mode: with no controller, a new flow gets the gateway of OLSR's default route."
	}
	return "No such flow is running, so this is the way to the nearest gateway. The controller may pick another."
}

package doctor

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/olsr"
)

// maxNamed keeps a finding to a few lines.
const maxNamed = 4

func addrsText(addrs []netip.Addr) string {
	slices.SortFunc(addrs, netip.Addr.Compare)
	text := strings.Trim(fmt.Sprint(addrs[:min(len(addrs), maxNamed)]), "[]")
	if text = strings.ReplaceAll(text, " ", ", "); len(addrs) > maxNamed {
		text += fmt.Sprintf(" and %d more", len(addrs)-maxNamed)
	}
	return text
}

// troubles returns those of a kind, or of any, that came up during the watch.
func (e *evidence) troubles(kind olsr.EventKind) []control.Trouble {
	return slices.DeleteFunc(slices.Clone(e.after.Troubles), func(t control.Trouble) bool {
		return t.Last.Before(e.before.Time) || kind != "" && t.Kind != string(kind)
	})
}

func (e *evidence) isOwn(addr netip.Addr) bool {
	return addr == e.after.Address || slices.ContainsFunc(e.after.Interfaces, func(in control.Interface) bool { return in.Address == addr })
}

func linkTo(s control.Status, iface string, addr netip.Addr) (control.Neighbor, bool) {
	for _, n := range s.Neighbors {
		if n.Interface == iface && n.Address == addr {
			return n, true
		}
	}
	return control.Neighbor{}, false
}

// heard reports whether the daemon got a packet over a link during the watch.
func (e *evidence) heard(iface string, addr netip.Addr) bool {
	then, was := linkTo(e.before, iface, addr)
	now, is := linkTo(e.after, iface, addr)
	return is && (!was || then.Seq != now.Seq)
}

func (e *evidence) silence() []Finding {
	for _, w := range e.wires {
		if len(w.senders) > 0 {
			return nil
		}
	}
	if len(e.devices()) == 0 || slices.ContainsFunc(e.after.Neighbors, func(n control.Neighbor) bool { return n.State != control.LinkLost }) {
		return nil
	}
	return []Finding{{
		Problem: fmt.Sprintf("No OLSR packet arrives on UDP port %d.", e.after.Port),
		Fix:     `Check the cable, or the radio's channel, mesh ID and aim: "iw dev DEVICE station dump" lists who is in range. The neighbours must use the same port and IP version.`,
	}}
}

// oneWayLinks leaves out a link that is new, or that our own firewall explains.
func (e *evidence) oneWayLinks() (found []Finding) {
	for _, n := range e.after.Neighbors {
		then, was := linkTo(e.before, n.Interface, n.Address)
		if was && then.State != control.LinkUp && n.State != control.LinkUp && n.State != control.LinkPending &&
			e.heard(n.Interface, n.Address) && !e.cannotSend(n.Interface) {
			found = append(found, Finding{
				Problem: fmt.Sprintf("This router hears %v on %s, but is not heard there, so the link carries nothing.", n.Address, n.Interface),
				Fix: fmt.Sprintf("Run the doctor on %v: a firewall on UDP port %d there does this. Otherwise raise this radio's power, "+
					"aim its antenna better, or look for noise at the far end.", n.Router, e.after.Port),
			})
		}
	}
	return found
}

func (e *evidence) metrics() (found []Finding) {
	for _, t := range e.troubles(olsr.EventMetricMismatch) {
		found = append(found, Finding{
			Problem: fmt.Sprintf("%v on %s measures links in another way, so the link cannot be used: %s. This router uses %s.", t.Neighbor, t.Interface, t.Detail, e.after.Metric),
			Fix: fmt.Sprintf("Give both the mesh's LinkQualityLevel and LinkQualityAlgorithm, in YAML link_quality.level and .algorithm. "+
				"Change the one that differs from the rest, and reload it. This router's are in %s.", e.after.Config),
		})
	}
	return found
}

func (e *evidence) duplicates() (found []Finding) {
	const fix = "Give one of the two another address. A config that was copied from another router is the usual cause."
	say := func(format string, args ...any) {
		found = append(found, Finding{Problem: fmt.Sprintf(format, args...), Fix: fix})
	}
	for _, in := range e.after.Interfaces {
		w := e.wires[in.Name]
		if w == nil {
			continue
		}
		for _, addr := range slices.SortedFunc(maps.Keys(w.senders), netip.Addr.Compare) {
			if macs := w.senders[addr].macs; e.isOwn(addr) {
				say("Another device on %s has this router's address %v. Its MAC is %s.", in.Name, addr, macs[0])
			} else if len(macs) > 1 {
				say("Two neighbours on %s have the address %v. Their MACs are %s.", in.Name, addr, strings.Join(macs, " and "))
			}
		}
	}
	for _, t := range e.troubles(olsr.EventDuplicateAddress) {
		say("The neighbour %v on %s has this router's main address %s.", t.Neighbor, t.Interface, t.Detail)
	}
	lasting := slices.DeleteFunc(slices.Clone(e.after.Strangers), func(r netip.Addr) bool { return !slices.Contains(e.before.Strangers, r) })
	if len(lasting) > 0 {
		say("This router's address %v is listed as a neighbour by %s, out of its range. Unless that link has just ended, a router there has the same address.",
			e.after.Address, addrsText(lasting))
	}
	return found
}

// leastMTU is what IPv6 needs.
const leastMTU = 1280

func (e *evidence) mtus() (found []Finding) {
	for _, in := range e.after.Interfaces {
		if in.MTU > 0 && in.MTU < leastMTU {
			found = append(found, Finding{
				Problem: fmt.Sprintf("%s has an MTU of %d. That is too little for IPv6, and the neighbours' full-size packets may not fit.", in.Name, in.MTU),
				Fix:     "Give it the MTU that its neighbours have, which is 1500 on a radio or cable.",
			})
		}
	}
	for _, t := range e.sizes {
		if t.largest == 0 || t.largest >= t.mtu {
			continue
		}
		found = append(found, Finding{
			Problem: fmt.Sprintf("%s has an MTU of %d, but %v answers no ping of more than %d bytes. Web pages will hang while small pings work.", t.iface, t.mtu, t.neighbor, t.largest),
			Fix: fmt.Sprintf(`Set one MTU on both ends: run "ip link set DEVICE mtu %d" on %v. If the link itself carries no more, lower both to %d.`,
				t.mtu, t.neighbor, t.largest),
		})
	}
	return found
}

func (e *evidence) unsized() []string {
	var neighbors []netip.Addr
	for _, t := range e.sizes {
		if t.largest == 0 {
			neighbors = append(neighbors, t.neighbor)
		}
	}
	if len(neighbors) == 0 {
		return nil
	}
	return []string{"too few pings are answered to try the MTU towards " + addrsText(neighbors)}
}

package node

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// announcements is what plugins add to the configured ones. The loop owns it.
type announcements struct {
	added, withheld  networksByOwner
	uplink, downlink uint32
	amend            func(*olsr.Config)
	// inherited speaks for the owners that have not spoken since an upgrade.
	inherited savedAnnouncements
}

// inheritTime is how long a predecessor's announcements stand in for a plugin's
// own. dyn_gw must ping first, and the uplink should stay in use meanwhile.
const inheritTime = 15 * time.Second

// savedAnnouncements is what a successor needs of announcements.
type savedAnnouncements struct {
	Added, Withheld networksByOwner `json:",omitempty"`
}

// inherit runs before the loop does.
func (n *Node) inherit(past state) {
	if sinceBoot()-past.Written > inheritTime {
		return
	}
	n.announcements.inherited = past.Announcements
	time.AfterFunc(inheritTime, func() {
		n.loop.later(func() {
			if a := &n.announcements; len(a.inherited.Added)+len(a.inherited.Withheld) > 0 {
				a.inherited = savedAnnouncements{}
				n.configureLoop(n.loop.cfg)
			}
		})
	})
}

// own leaves out what is inherited, which a daemon that keeps crashing would hand on for ever.
func (a *announcements) own() savedAnnouncements {
	return savedAnnouncements{maps.Clone(a.added), maps.Clone(a.withheld)}
}

type networksByOwner map[string][]netip.Prefix

// set reports whether anything changed. An owner that starts with nil, as it has
// checked nothing yet, leaves what was inherited in force. An empty list ends that.
func (m *networksByOwner) set(owner string, networks []netip.Prefix) bool {
	if old, spoke := (*m)[owner]; slices.Equal(old, networks) && (spoke || networks == nil) {
		return false
	}
	if *m == nil {
		*m = networksByOwner{}
	}
	(*m)[owner] = networks
	return true
}

func (m networksByOwner) merge(inherited networksByOwner) networksByOwner {
	merged := networksByOwner{}
	maps.Copy(merged, inherited)
	maps.Copy(merged, m)
	return merged
}

func (m networksByOwner) over(inherited networksByOwner) (networks []netip.Prefix) {
	merged := m.merge(inherited)
	for _, owner := range slices.Sorted(maps.Keys(merged)) {
		networks = append(networks, merged[owner]...)
	}
	return networks
}

// Announce implements plugin.Host. Networks of the other family are left out.
func (n *Node) Announce(owner string, networks []netip.Prefix) {
	n.setNetworks(&n.announcements.added, owner, networks)
}

// Withhold implements plugin.Host.
func (n *Node) Withhold(owner string, networks []netip.Prefix) {
	n.setNetworks(&n.announcements.withheld, owner, networks)
}

func (n *Node) setNetworks(m *networksByOwner, owner string, networks []netip.Prefix) {
	networks = slices.DeleteFunc(slices.Clone(networks), func(p netip.Prefix) bool {
		return !p.IsValid() || p.Addr().Is6() != n.ipv6
	})
	n.loop.later(func() {
		if m.set(owner, networks) {
			n.configureLoop(n.loop.cfg)
		}
	})
}

// SetGatewaySpeed implements plugin.Host.
func (n *Node) SetGatewaySpeed(uplink, downlink uint32) {
	n.loop.later(func() {
		if a := &n.announcements; a.uplink != uplink || a.downlink != downlink {
			a.uplink, a.downlink = uplink, downlink
			n.configureLoop(n.loop.cfg)
		}
	})
}

func (a *announcements) apply(core *olsr.Config) {
	withheld := a.withheld.over(a.inherited.Withheld)
	core.HNA = slices.DeleteFunc(core.HNA, func(p netip.Prefix) bool { return slices.Contains(withheld, p) })
	for _, network := range a.added.over(a.inherited.Added) {
		if !slices.Contains(core.HNA, network) && !a.vetoed(network) {
			core.HNA = append(core.HNA, network)
		}
	}
	if g := core.Gateway; g != nil {
		g.Uplink, g.Downlink = cmp.Or(a.uplink, g.Uplink), cmp.Or(a.downlink, g.Downlink)
	}
	if a.amend != nil {
		a.amend(core)
	}
}

// vetoed reports whether an owner withholds a network and does not announce it
// itself. A dead uplink then silences the default route that BGP has learned.
func (a *announcements) vetoed(network netip.Prefix) bool {
	added := a.added.merge(a.inherited.Added)
	for owner, withheld := range a.withheld.merge(a.inherited.Withheld) {
		if slices.Contains(withheld, network) && !slices.Contains(added[owner], network) {
			return true
		}
	}
	return false
}

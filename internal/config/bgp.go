package config

import (
	"net/netip"
	"slices"
	"time"
)

// BGP holds the settings of `olsdn bgp`.
type BGP struct {
	AS        uint32     `yaml:"as" required:"true" range:"1,4294967294"`
	RouterID  netip.Addr `yaml:"router_id" required:"true"`
	Neighbors []Neighbor `yaml:"neighbors" required:"true"`

	// Announce is all that may ever be sent upstream, and Accept all that is taken from there.
	Announce []PublicPrefix `yaml:"announce"`
	Accept   []netip.Prefix `yaml:"accept"`

	// Metric says how the OLSR cost is shown upstream.
	Metric string `yaml:"metric" oneof:"med,prepend,none"`
	// Damping is how long a new cost must last before it is announced.
	Damping time.Duration `yaml:"damping" range:"1s,1h"`
	// GracefulRestart is how long routes outlive a session. Zero turns it off.
	GracefulRestart time.Duration `yaml:"graceful_restart" range:"0s,1h"`

	// Table and RouteMetric place the kernel routes of accepted prefixes.
	Table       uint32 `yaml:"table" range:"1,2147483647"`
	RouteMetric uint32 `yaml:"route_metric" range:"1,2147483646"`
}

func (b *BGP) setDefaults() {
	b.Metric, b.Damping, b.GracefulRestart = "med", 30*time.Second, 30*time.Second
	b.Table, b.RouteMetric = mainTable, 2000
}

// Neighbor is an upstream router. Its session carries the family of its address.
type Neighbor struct {
	Address      netip.Addr `yaml:"address" required:"true"`
	AS           uint32     `yaml:"as" required:"true" range:"1,4294967294"`
	LocalAddress netip.Addr `yaml:"local_address"`
	// PasswordFile holds the key for TCP MD5, so that the config need not be secret.
	PasswordFile string        `yaml:"password_file"`
	HoldTime     time.Duration `yaml:"hold_time" range:"3s,1h"`
	// MaxPrefixes counts all that the neighbour sends, accepted or not.
	MaxPrefixes uint32 `yaml:"max_prefixes" range:"1,100000"`
}

func (n *Neighbor) setDefaults() { n.HoldTime, n.MaxPrefixes = 30*time.Second, 1000 }

// PublicPrefix is address space of the mesh.
type PublicPrefix struct {
	Prefix netip.Prefix `yaml:"prefix" required:"true"`
	// Parts are announced in its place while some of them are out of reach.
	Parts []netip.Prefix `yaml:"parts"`
}

// The most of each kind that one gateway takes.
const (
	maxNeighbors = 16
	// maxBGPPrefixes holds each way. Parts count.
	maxBGPPrefixes = 256
)

func (l *loader) checkBGP(cfg *Config) error {
	b := cfg.BGP
	if b == nil {
		return nil
	}
	if !b.RouterID.Is4() || b.RouterID.IsUnspecified() {
		return l.blame(&b.RouterID).errorf("want one of this router's IPv4 addresses, also for IPv6 sessions")
	}
	for _, in := range cfg.Instances() {
		for i, p := range b.Accept {
			if slices.Contains(in.HNA, p) {
				l.warnAt(&b.Accept[i], "is also a configured HNA, which stays when BGP loses the route")
			}
		}
	}
	for _, check := range []func(*BGP) error{l.checkNeighbors, l.checkAnnounced, l.checkAccepted} {
		if err := check(b); err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) checkNeighbors(b *BGP) error {
	if len(b.Neighbors) > maxNeighbors {
		return l.blame(&b.Neighbors).errorf("more than %d neighbors", maxNeighbors)
	}
	for i := range b.Neighbors {
		switch n := &b.Neighbors[i]; {
		case !n.Address.IsGlobalUnicast() || n.Address.Is4In6():
			return l.blame(&n.Address).errorf("want a unicast address that is not link-local")
		case slices.ContainsFunc(b.Neighbors[:i], func(o Neighbor) bool { return o.Address == n.Address }):
			return l.blame(&n.Address).errorf("this neighbor is already listed")
		case n.AS == b.AS:
			return l.blame(&n.AS).errorf("that is the mesh's own AS; gateways hear of each other through OLSR")
		case n.LocalAddress.IsValid() && n.LocalAddress.Is4() != n.Address.Is4():
			return l.blame(&n.LocalAddress).errorf("want an address of the same family as %s", n.Address)
		}
	}
	return nil
}

func (l *loader) checkAnnounced(b *BGP) error {
	count := 0
	for i := range b.Announce {
		a := &b.Announce[i]
		if count += 1 + len(a.Parts); count > maxBGPPrefixes {
			return l.blame(&a.Prefix).errorf("more than %d prefixes and parts", maxBGPPrefixes)
		}
		if err := l.checkBGPPrefix(b, &a.Prefix); err != nil {
			return err
		}
		if a.Prefix.Bits() < 8 {
			return l.blame(&a.Prefix).errorf("too wide to be the mesh's own; want /8 or longer")
		}
		if slices.ContainsFunc(b.Announce[:i], func(o PublicPrefix) bool { return o.Prefix.Overlaps(a.Prefix) }) {
			return l.blame(&a.Prefix).errorf("overlaps an earlier prefix; list more specific ones as its parts")
		}
		if err := l.checkParts(a); err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) checkParts(a *PublicPrefix) error {
	for i, part := range a.Parts {
		if err := l.checkNetwork(&a.Parts[i]); err != nil {
			return err
		}
		if !a.Prefix.Overlaps(part) || part.Bits() <= a.Prefix.Bits() {
			return l.blame(&a.Parts[i]).errorf("not a part of %s", a.Prefix)
		}
		if slices.ContainsFunc(a.Parts[:i], part.Overlaps) {
			return l.blame(&a.Parts[i]).errorf("overlaps an earlier part")
		}
	}
	return nil
}

func (l *loader) checkAccepted(b *BGP) error {
	if len(b.Accept) > maxBGPPrefixes {
		return l.blame(&b.Accept).errorf("more than %d prefixes", maxBGPPrefixes)
	}
	for i, p := range b.Accept {
		if err := l.checkBGPPrefix(b, &b.Accept[i]); err != nil {
			return err
		}
		// As an HNA it would be taken for the mesh's own, and sent back upstream.
		if slices.ContainsFunc(b.Announce, func(a PublicPrefix) bool { return a.Prefix.Overlaps(p) && p.Bits() >= a.Prefix.Bits() }) {
			return l.blame(&b.Accept[i]).errorf("lies within a prefix that the mesh announces")
		}
	}
	return nil
}

func (l *loader) checkBGPPrefix(b *BGP, p *netip.Prefix) error {
	if !b.Speaks(p.Addr().Is6()) {
		l.warnAt(p, "has no effect without an IPv"+ipVersionName(p.Addr().Is6())+" neighbor")
	}
	return l.checkNetwork(p)
}

func (l *loader) checkNetwork(p *netip.Prefix) error {
	if *p != p.Masked() {
		return l.blame(p).errorf("not a network address; its network is %s", p.Masked())
	}
	return nil
}

// Speaks reports whether there is a neighbour of the family.
func (b *BGP) Speaks(ipv6 bool) bool {
	return slices.ContainsFunc(b.Neighbors, func(n Neighbor) bool { return n.Address.Is6() == ipv6 })
}

// PublicPrefixes returns the sources that leave by this gateway's uplink without NAT.
func (c *Config) PublicPrefixes() (prefixes []netip.Prefix) {
	if c.Gateway != nil {
		prefixes = slices.Clone(c.Gateway.Public)
	}
	if c.BGP != nil {
		for _, a := range c.BGP.Announce {
			prefixes = append(prefixes, a.Prefix)
		}
	}
	return prefixes
}

func (l *loader) checkPublic(g *Gateway) error {
	if g == nil {
		return nil
	}
	if len(g.Public) > maxBGPPrefixes {
		return l.blame(&g.Public).errorf("more than %d prefixes", maxBGPPrefixes)
	}
	for i := range g.Public {
		if err := l.checkNetwork(&g.Public[i]); err != nil {
			return err
		}
	}
	return nil
}

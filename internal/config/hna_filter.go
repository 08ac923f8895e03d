package config

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/olsr/wire"
)

// HNAFilter decides which announced networks a router believes. The first rule
// that matches holds, and a network that matches none is accepted.
type HNAFilter []HNARule

// HNARule matches a network if both of its lists do. An empty list matches anything.
type HNARule struct {
	Action string `yaml:"action" oneof:"accept,refuse"`
	// Networks match what lies within them, but a /0 matches only default routes.
	Networks []netip.Prefix `yaml:"networks"`
	From     []Originators  `yaml:"from"`
}

// Originators is one router's main address, or a network of them.
type Originators struct{ Network netip.Prefix }

// MarshalText writes one router as a plain address.
func (o Originators) MarshalText() ([]byte, error) {
	if o.Network.IsSingleIP() {
		return o.Network.Addr().MarshalText()
	}
	return o.Network.MarshalText()
}

// UnmarshalText reads an address or a network.
func (o *Originators) UnmarshalText(text []byte) error {
	p, err := netip.ParsePrefix(string(text))
	if addr, notAddr := netip.ParseAddr(string(text)); notAddr == nil && addr.Zone() == "" {
		p, err = netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	if err != nil {
		return errors.New("want a router's address, or a network such as 10.1.0.0/16")
	}
	o.Network = p
	return nil
}

// Accepts reports whether originator may announce network.
func (f HNAFilter) Accepts(originator netip.Addr, network netip.Prefix) bool {
	for _, rule := range f {
		if anyOrNone(rule.Networks, func(p netip.Prefix) bool { return matchesNetwork(p, network) }) &&
			anyOrNone(rule.From, func(o Originators) bool { return o.Network.Contains(originator) }) {
			return rule.Action == "accept"
		}
	}
	return true
}

func anyOrNone[T any](list []T, matches func(T) bool) bool {
	return len(list) == 0 || slices.ContainsFunc(list, matches)
}

// pieceBits is the longest prefix that counts as a piece of a default route.
// 0.0.0.0/1 and 128.0.0.0/1 together would pass a filter on /0, and even win over it.
const pieceBits = 6

func matchesNetwork(pattern, network netip.Prefix) bool {
	if pattern.Bits() == 0 {
		return network.Bits() <= pieceBits || wire.IsInternet(network)
	}
	return network.Bits() >= pattern.Bits() && pattern.Contains(network.Addr())
}

func (l *loader) checkHNAFilter(in *Instance) error {
	family := ipVersionName(in.IPv6)
	for i := range in.HNAFilter {
		rule := &in.HNAFilter[i]
		if rule.Action == "" {
			return l.blame(rule, &rule.Networks, &rule.From, &in.HNAFilter).errorf("a rule needs an action: accept or refuse")
		}
		if slices.ContainsFunc(rule.Networks, func(p netip.Prefix) bool { return p.Addr().Is6() != in.IPv6 }) {
			return l.blame(&rule.Networks).errorf("want IPv%s networks", family)
		}
		if slices.ContainsFunc(rule.From, func(o Originators) bool { return o.Network.Addr().Is6() != in.IPv6 }) {
			return l.blame(&rule.From).errorf("want IPv%s addresses", family)
		}
	}
	return nil
}

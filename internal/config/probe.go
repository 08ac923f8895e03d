package config

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"
)

const (
	maxProbeTargets = 8
	maxProbePath    = 256
)

// Probe says how a gateway finds out whether its uplink works.
type Probe struct {
	Targets  []Target      `yaml:"targets" required:"true"`
	Interval time.Duration `yaml:"interval" range:"100ms,1m"`
	// Failures is how many intervals in a row without an answer make the uplink dead.
	Failures int `yaml:"failures" range:"2,30"`
	// Hold is how long a dead uplink must work before it is used again, at first.
	Hold time.Duration `yaml:"hold" range:"1s,1h"`
}

func (p *Probe) setDefaults() {
	p.Interval, p.Failures, p.Hold = 300*time.Millisecond, 4, 10*time.Second
}

// TargetsOf returns the targets of one family. p may be nil.
func (p *Probe) TargetsOf(ipv6 bool) []Target {
	if p == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(p.Targets), func(t Target) bool { return t.Addr.Is6() != ipv6 })
}

// The values of Target.Scheme.
const (
	ProbeICMP = "icmp"
	ProbeTCP  = "tcp"
	ProbeHTTP = "http"
)

// Target is a host beyond the uplink. It has no name, since the answer to a
// lookup could come through another gateway, or fail while the uplink works.
type Target struct {
	Scheme string
	Addr   netip.Addr
	Port   uint16 // not for ICMP
	Path   string // for HTTP
}

// Host returns the address, with the port if there is one.
func (t Target) Host() string {
	if t.Port == 0 {
		return t.Addr.String()
	}
	return netip.AddrPortFrom(t.Addr, t.Port).String()
}

func (t Target) String() string { return t.Scheme + "://" + t.Host() + t.Path }

// MarshalText implements encoding.TextMarshaler.
func (t Target) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (t *Target) UnmarshalText(text []byte) error {
	scheme, rest, found := strings.Cut(string(text), "://")
	if !found {
		scheme, rest = ProbeICMP, scheme
	}
	host, path, hasPath := strings.Cut(rest, "/")
	got := Target{Scheme: strings.ToLower(scheme)}
	endpoint, err := netip.ParseAddrPort(host)
	hasPort := err == nil
	if got.Addr, got.Port = endpoint.Addr(), endpoint.Port(); !hasPort {
		got.Addr, _ = netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(host, "["), "]"))
	}
	var shaped bool
	switch got.Scheme {
	case ProbeICMP:
		shaped = !hasPort && !hasPath
	case ProbeTCP:
		shaped = got.Port != 0 && !hasPath
	case ProbeHTTP:
		if got.Path = "/" + path; !hasPort {
			got.Port = 80
		}
		shaped = got.Port != 0
	}
	switch {
	case !shaped || !got.Addr.IsValid():
		return errors.New("want ADDRESS, tcp://ADDRESS:PORT or http://ADDRESS/PATH, with an IP address and not a name")
	case !got.Addr.IsGlobalUnicast() || got.Addr.Is4In6() || got.Addr.Zone() != "":
		return errors.New("want a unicast address beyond the uplink, neither loopback nor link-local")
	case len(path) > maxProbePath || strings.ContainsFunc(path, func(r rune) bool { return r <= ' ' || r > '~' }):
		return errors.New("want a short path of ASCII without spaces; write other characters as %XX")
	}
	*t = got
	return nil
}

func (l *loader) checkProbe(cfg *Config) error {
	g := cfg.Gateway
	if g == nil || g.Probe == nil {
		return nil
	}
	if n := len(g.Probe.Targets); n == 0 || n > maxProbeTargets {
		return l.blame(&g.Probe.Targets, &g.Probe).errorf("want 1 to %d targets", maxProbeTargets)
	}
	if err := l.checkUplinkName(g); err != nil {
		return err
	}
	for _, ipv6 := range []bool{false, true} {
		in, probed := cfg.OLSR, len(g.Probe.TargetsOf(ipv6)) > 0
		if ipv6 {
			in = cfg.OLSR6
		}
		switch version := "IPv" + ipVersionName(ipv6); {
		case in == nil && probed:
			l.warnAt(&g.Probe, "its "+version+" targets have no effect, since "+version+" is not routed")
		case in != nil && !probed:
			l.warnAt(&g.Probe, "has no "+version+" target, so the uplink's "+version+" is not watched")
		case in != nil && slices.ContainsFunc(in.Interfaces, func(i Interface) bool { return i.Name == g.Uplink }):
			return l.blame(&g.Uplink).errorf("is also a mesh interface, where another gateway could answer its probes")
		}
	}
	return nil
}

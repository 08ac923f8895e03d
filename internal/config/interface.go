package config

import (
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// Interface holds the settings of a mesh interface, which need not exist.
type Interface struct {
	Name string `yaml:"name"`
	Pos  Pos    `yaml:"-"`

	Mode string `yaml:"mode" oneof:"mesh,ether,silent,isolated"`
	// Weight is AutoWeight unless the admin fixed it.
	Weight int `yaml:"weight" range:"-1,2147483647"`

	// IPv4Broadcast is where packets go. Not set: the interface's broadcast address.
	IPv4Broadcast netip.Addr `yaml:"ipv4_broadcast"`
	IPv6Multicast netip.Addr `yaml:"ipv6_multicast"`
	// IPv4Source and IPv6Source, if set, choose among the interface's addresses.
	IPv4Source netip.Addr   `yaml:"ipv4_source"`
	IPv6Source netip.Prefix `yaml:"ipv6_source"`

	Hello Timer `yaml:"hello"`
	TC    Timer `yaml:"tc"`
	MID   Timer `yaml:"mid"`
	HNA   Timer `yaml:"hna"`

	// Multipliers has one entry for each neighbour at most.
	Multipliers []Multiplier `yaml:"link_quality_multipliers"`

	// AutoDetectChanges is only reported: changes are always followed.
	AutoDetectChanges bool `yaml:"auto_detect_changes"`
}

// AutoWeight leaves an interface's weight to the daemon.
const AutoWeight = -1

// Timer says how often a message is sent and how long receivers believe it.
type Timer struct {
	Interval time.Duration `yaml:"interval"`
	Validity time.Duration `yaml:"validity"`
}

// Multiplier scales the measured quality of the link to a neighbour.
type Multiplier struct {
	Neighbor netip.Addr // not set: every other neighbour
	Factor   float64
}

func defaultInterface() Interface {
	core := olsr.DefaultInterface("", netip.Addr{})
	return Interface{
		Mode:              "mesh",
		Weight:            AutoWeight,
		IPv6Multicast:     netip.MustParseAddr("ff02::6d"),
		Hello:             Timer(core.Hello),
		TC:                Timer(core.TC),
		MID:               Timer(core.MID),
		HNA:               Timer(core.HNA),
		AutoDetectChanges: true,
	}
}

var modes = map[string]olsr.Mode{
	"mesh":     olsr.ModeMesh,
	"ether":    olsr.ModeEther,
	"silent":   olsr.ModeSilent,
	"isolated": olsr.ModeIsolated,
}

// OLSR returns the interface for the protocol's core, given what the kernel
// says of it. As in olsrd, a radio weighs 1 and a cable 0 unless told otherwise.
func (i *Interface) OLSR(addr netip.Addr, mtu int, wireless bool) olsr.Interface {
	out := olsr.Interface{
		Name: i.Name, Addr: addr, MTU: mtu,
		Mode: modes[i.Mode], Weight: max(i.Weight, 0),
		Hello: olsr.Timer(i.Hello), TC: olsr.Timer(i.TC),
		MID: olsr.Timer(i.MID), HNA: olsr.Timer(i.HNA),
	}
	if i.Weight == AutoWeight && wireless {
		out.Weight = 1
	}
	if len(i.Multipliers) > 0 {
		out.Multipliers = make(map[netip.Addr]float64, len(i.Multipliers))
	}
	for _, m := range i.Multipliers {
		if m.Factor > 0 { // olsrd reads 0 as "not set"
			out.Multipliers[m.Neighbor] = m.Factor
		}
	}
	return out
}

package config

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"time"
	"unicode"
)

// DefaultIdentity is where a router keeps its certificate and key.
const DefaultIdentity = "/etc/olsdn/identity"

// SDN turns on the switch and the agent.
type SDN struct {
	// ControlSubnet holds the addresses of all routers and controllers.
	ControlSubnet netip.Prefix `yaml:"control_subnet"`
	// Identity is the folder with the CA and this router's certificate and key.
	Identity string `yaml:"identity"`
	// LocalController, if set, runs beside this router, which announces it to the mesh.
	LocalController Endpoint `yaml:"local_controller"`
	// NearestBy is the measure by which the router picks an island.
	NearestBy string `yaml:"nearest_by" oneof:"hops,rtt"`
	// RoamAfter is for how long another island must be nearer before the router moves.
	RoamAfter time.Duration `yaml:"roam_after" range:"1s,1h"`
	// ExternalController, if set, is an OpenFlow 1.3 controller that steers in the place of olsdn's own.
	ExternalController OpenFlowTarget `yaml:"external_controller"`

	Bridge   BridgeName `yaml:"bridge"`
	Datapath string     `yaml:"datapath" oneof:"auto,kernel,userspace"`
	// SwitchTimeout is how long the switch may be silent before the kernel takes over.
	SwitchTimeout time.Duration `yaml:"switch_timeout" range:"100ms,1m"`
	// GuardDelay is how long after the daemon's death the guard undoes its work.
	GuardDelay time.Duration `yaml:"guard_delay" range:"1s,10m"`
	// MaxFlows bounds the Internet flows that enter the mesh at this router.
	MaxFlows int `yaml:"max_flows" range:"1,16384"`
	// MaxRoutes bounds the routes that the switch holds. With more, the kernel forwards.
	MaxRoutes int `yaml:"max_routes" range:"16,65536"`
	// MaxConnectionRate bounds the TCP connections that one client opens in a second. Zero is no bound.
	MaxConnectionRate int `yaml:"max_connection_rate" range:"0,1000000"`
	// BlockGateways get no new flow from this router. If AllowGateways lists any, only those do.
	BlockGateways []netip.Addr `yaml:"block_gateways"`
	AllowGateways []netip.Addr `yaml:"allow_gateways"`
	// RadioReadings, if set, is a file in which another program describes radio links.
	RadioReadings string `yaml:"radio_readings"`
	// Queues sizes the queues, for when the controller has priorities.
	Queues []Queue `yaml:"queues"`
}

// SDNInstance returns the router that SDN works with, or nil if there is none:
// the one of the control subnet's family, and without that IPv4's before IPv6's.
func (c *Config) SDNInstance() *Instance {
	for _, in := range c.Instances() {
		if c.SDN == nil || !c.SDN.ControlSubnet.IsValid() || c.SDN.ControlSubnet.Addr().Is6() == in.IPv6 {
			return in
		}
	}
	return nil
}

// SDNDatapath is sdn.datapath, but auto shuns the kernel's where that would make
// the OLSR of the other IP version deaf: it takes all of an interface's frames.
func (c *Config) SDNDatapath() string {
	if c.SDN.Datapath == "auto" && c.sharedInterface() != "" {
		return "userspace"
	}
	return c.SDN.Datapath
}

// sharedInterface returns one on which both IP versions are routed, if there is one.
func (c *Config) sharedInterface() string {
	if c.OLSR == nil || c.OLSR6 == nil {
		return ""
	}
	for _, four := range c.OLSR.Interfaces {
		if slices.ContainsFunc(c.OLSR6.Interfaces, func(six Interface) bool { return six.Name == four.Name }) {
			return four.Name
		}
	}
	return ""
}

// DefaultBridge is the bridge's name unless another is set.
const DefaultBridge = "olsdn0"

// BridgeName is fit to name a device and a socket.
type BridgeName string

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *BridgeName) UnmarshalText(text []byte) error {
	const longest = 15
	unfit := func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '-' && r != '_'
	}
	if len(text) == 0 || len(text) > longest || bytes.ContainsFunc(text, unfit) {
		return fmt.Errorf("%q is not a name of 1 to %d letters, digits, hyphens and underscores", text, longest)
	}
	*b = BridgeName(text)
	return nil
}

func (s *SDN) setDefaults() {
	s.Identity = DefaultIdentity
	s.NearestBy, s.RoamAfter = "hops", 30*time.Second
	s.Bridge, s.Datapath = DefaultBridge, "auto"
	s.SwitchTimeout, s.GuardDelay, s.MaxFlows = 600*time.Millisecond, 10*time.Second, 4096
	s.MaxRoutes, s.MaxConnectionRate = 8192, 1000
}

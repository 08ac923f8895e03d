// Package lab builds a mesh of network namespaces on one machine and runs real
// routing daemons in it.
//
// A Scenario describes the mesh, and Start builds it. Each router and host is a
// Node with its own network, mount and host name namespaces. The namespaces
// have no names: they last as long as the process that made them, so labs never
// collide and a killed lab leaves no interface behind.
package lab

import (
	"net/netip"
	"strings"
)

// Kind is the daemon that a router runs.
type Kind string

// The kinds of router.
const (
	SDN    Kind = "sdn"    // olsdnd with SDN on, and an Open vSwitch
	OLSR   Kind = "olsr"   // olsdnd from an olsrd.conf; the default
	Olsrd  Kind = "olsrd"  // unmodified olsrd
	Babeld Kind = "babeld" // for benchmarks
	None   Kind = "none"   // nothing is started
)

// Medium is what a link is made of.
type Medium string

// The media.
const (
	Radio        Medium = "radio" // the default; a router's radio links share wlan0
	Cable        Medium = "cable" // eth0, eth1, ...: an interface for each link
	PointToPoint Medium = "p2p"   // tun0, tun1, ...: no MAC address, like WireGuard
)

// Internet is the name of the host behind every gateway's uplink.
const Internet = "internet"

var (
	// InternetAddr is the Internet host's address.
	InternetAddr = netip.MustParseAddr("198.51.100.1")
	// InternetAddr6 is its IPv6 address, in a scenario with IPv6.
	InternetAddr6 = netip.MustParseAddr("2001:db8:ffff::1")
)

// Scenario describes a lab. Addresses follow from the order of Routers:
// router i, counted from 1, has 10.0.j.i on its interface j, counted from 0.
type Scenario struct {
	Version     int          `yaml:"version"` // of the file format; 1
	Routers     []Router     `yaml:"routers"`
	Links       []Link       `yaml:"links"`
	Clients     []Client     `yaml:"clients"`
	Controllers []Controller `yaml:"controllers"`

	// IPv6 adds IPv6 addresses everywhere, and the daemons route those instead.
	IPv6 bool `yaml:"ipv6"`
	// HostAddrs gives mesh interfaces a /32 and a /128 in place of a /16 and a /64.
	HostAddrs bool `yaml:"host_addresses"`
	// Overhear lets a radio also receive its neighbours' unicast frames for
	// others, as one in promiscuous mode does.
	Overhear bool `yaml:"overhear"`
	// Fast shortens the OLSR timers: HELLO 0.5 s, valid for 3 s; the rest 1 s, valid for 10 s.
	Fast bool `yaml:"fast"`

	// These apply to every router, before the router's own.
	Conf      string `yaml:"conf"`
	IfaceConf string `yaml:"interface_conf"`
}

// Router describes one mesh router. In its config texts, {dir} stands for the node's folder.
type Router struct {
	Name string `yaml:"name"`
	Kind Kind   `yaml:"kind"`
	// Interfaces is needed only to set an address or MTU: links create the rest.
	Interfaces []Interface `yaml:"interfaces"`
	// HNA is announced, and the first host address of each is put on the loopback.
	HNA []string `yaml:"hna"`
	// Uplink makes the router a gateway.
	Uplink *Uplink `yaml:"uplink"`
	// Sysctls are set before the daemon starts. Keys look like net/ipv4/ip_forward.
	Sysctls map[string]string `yaml:"sysctls"`
	// OVS starts an Open vSwitch whatever the kind.
	OVS bool `yaml:"ovs"`
	// Manual leaves the daemon for Node.Start.
	Manual bool `yaml:"manual"`

	// Conf is added to the generated olsrd.conf, or to babeld's file.
	Conf string `yaml:"conf"`
	// IfaceConf is added to each Interface block.
	IfaceConf string `yaml:"interface_conf"`
	// WholeConf replaces the generated olsrd.conf.
	WholeConf string `yaml:"whole_conf"`
	// YAML is merged, key by key, into the generated olsdn.yaml, which imports
	// the olsrd.conf. With it, a router of kind olsr starts from the YAML file too.
	YAML string `yaml:"yaml"`
	// WholeYAML replaces the generated olsdn.yaml.
	WholeYAML string `yaml:"whole_yaml"`
	// Args are added to the daemon's command line.
	Args []string `yaml:"args"`
	// Env holds NAME=value pairs for every process of the node.
	Env []string `yaml:"env"`
}

// Interface overrides the defaults of a mesh interface.
type Interface struct {
	Name  string   `yaml:"name"`
	Addrs []string `yaml:"addresses"` // prefixes such as 10.1.2.3/32
	MTU   int      `yaml:"mtu"`
	Conf  string   `yaml:"conf"` // added to its Interface block
}

// Uplink is a gateway's way to the Internet host: wan0, with NAT and a default route.
type Uplink struct {
	Rate Rate `yaml:"rate"` // each way; 0 is unshaped
	// Unannounced leaves the default HNA out of the config, for dyn_gw and the like.
	Unannounced bool `yaml:"unannounced"`
	// Routed leaves out NAT and the default route, for BGP.
	Routed bool `yaml:"routed"`
}

// Link joins two routers. An end is "router" or "router:interface".
type Link struct {
	A      string  `yaml:"a"`
	B      string  `yaml:"b"`
	Medium Medium  `yaml:"medium"`
	Loss   float64 `yaml:"loss"`    // share of frames lost each way, 0 to 1
	LossAB float64 `yaml:"loss_ab"` // overrides Loss from A to B
	LossBA float64 `yaml:"loss_ba"`
	Rate   Rate    `yaml:"rate"` // each way; 0 is unshaped
	MTU    int     `yaml:"mtu"`  // of both interfaces
	Cut    bool    `yaml:"cut"`  // silent until Lab.Restore
}

// Client is a host on a router's access network, lan0, which the router announces.
type Client struct {
	Name   string `yaml:"name"`
	Router string `yaml:"router"`
}

// Controller is a host cabled to a router, which announces its address.
// It runs "olsdn controller".
type Controller struct {
	Name   string `yaml:"name"`
	Router string `yaml:"router"`
	YAML   string `yaml:"yaml"` // merged into the generated file
	Manual bool   `yaml:"manual"`
}

// Routers makes routers of one kind from names separated by spaces.
func Routers(kind Kind, names string) []Router {
	var routers []Router
	for _, name := range strings.Fields(names) {
		routers = append(routers, Router{Name: name, Kind: kind})
	}
	return routers
}

// Links makes radio links from chains such as "a-b-c c:wlan1-d".
func Links(chains string) []Link {
	var links []Link
	for _, chain := range strings.Fields(chains) {
		ends := strings.Split(chain, "-")
		for i := 1; i < len(ends); i++ {
			links = append(links, Link{A: ends[i-1], B: ends[i]})
		}
	}
	return links
}

// StandInForOlsrd turns routers of kind olsrd into kind olsr if this machine has
// no olsrd. It returns a sentence on what they run, or "" if there are none.
func (sc *Scenario) StandInForOlsrd() string {
	path, err := FindProgram("olsrd")
	note := ""
	for i, r := range sc.Routers {
		switch {
		case r.Kind != Olsrd:
		case err == nil:
			note = "legacy routers run " + path
		default:
			sc.Routers[i].Kind = OLSR
			note = "legacy routers run olsdnd with SDN off, since neither OLSRD nor PATH leads to an olsrd"
		}
	}
	return note
}

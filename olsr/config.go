package olsr

import (
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// Metric selects how links are measured and priced. All routers of a mesh
// must use the same one.
type Metric uint8

// The metrics of olsrd.
const (
	MetricETXFF    Metric = iota // etx_ff, olsrd's default
	MetricETXFFEth               // etx_ffeth: etx_ff, and a clean cable costs a tenth
	MetricETXFloat               // etx_float
	MetricETXFPM                 // etx_fpm
	MetricHopCount               // plain RFC 3626, LinkQualityLevel 0
)

// Config holds a router's settings for one address family.
// Start from DefaultConfig.
type Config struct {
	IPv6 bool
	// MainAddr is the originator address. If it is not set, the router takes
	// its first interface's address. Like olsrd it keeps that when the interface
	// is renumbered, where RFC 3626 section 3.2 would have it follow.
	MainAddr netip.Addr

	Metric       Metric
	Aging        float64 // weight of the newest HELLO under etx_float and etx_fpm
	Fisheye      bool    // send most TCs with a short TTL
	Willingness  uint8
	TCRedundancy uint8
	MPRCoverage  uint8
	Hysteresis   *Hysteresis // nil: off
	// MinTCValidity is a floor on the validity of received TCs.
	MinTCValidity time.Duration
	// NATThreshold scales the cost of the default gateway in use, so that
	// another must be that much better to replace it. 1 means no preference.
	NATThreshold float64

	// HNA lists the networks that this router announces.
	HNA []netip.Prefix
	// AcceptHNA, if set, decides which announced networks get a route, and are relayed.
	AcceptHNA func(originator netip.Addr, network netip.Prefix) bool

	// SmartGateway makes the router list SmartGateway announcements in
	// Snapshot.Gateways, and route no HNA entry of that form, as olsrd does.
	SmartGateway bool
	// RouteGateways routes those entries too, for a router that cannot tunnel.
	RouteGateways bool
	// Gateway, if set, is attached to the default route in HNA.
	Gateway *wire.Gateway

	// Trailer is the number of bytes to leave free in every packet, for a signature.
	Trailer int
	// Passive makes a router that sends nothing and works out its routes from
	// what it overhears, the packets of another daemon at its own addresses included.
	Passive bool
	// ProbeInterval is the time between liveness probes on a link that
	// carries traffic. Zero turns the probes off.
	ProbeInterval time.Duration
}

// Hysteresis holds the parameters of RFC 3626 section 14.
type Hysteresis struct {
	Scaling, High, Low float64
}

// DefaultConfig returns olsrd's defaults, with liveness probes on.
func DefaultConfig() Config {
	return Config{
		Aging:         0.05,
		Fisheye:       true,
		Willingness:   3,
		TCRedundancy:  2,
		MPRCoverage:   7,
		NATThreshold:  1,
		ProbeInterval: 100 * time.Millisecond,
	}
}

// Mode says how an interface relays flooded messages.
type Mode uint8

// The interface modes of olsrd.
const (
	ModeMesh     Mode = iota // relays everything
	ModeEther                // does not relay a message back to where it came from
	ModeSilent               // relays nothing
	ModeIsolated             // AREDN's: relays, but not between two isolated interfaces
)

// Timer says how often a message is sent and how long receivers believe it.
type Timer struct {
	Interval, Validity time.Duration
}

// Interface is a mesh interface that is up and has an address.
type Interface struct {
	// Name identifies the interface in packets, links and routes.
	Name string
	Addr netip.Addr
	MTU  int // of the link, IP header included
	Mode Mode
	// Weight breaks ties between parallel links under MetricHopCount. Lower wins.
	Weight int

	Hello, TC, MID, HNA Timer

	// Multipliers scale the measured quality of links, by the neighbour's
	// interface address. The zero address stands for all other neighbours.
	Multipliers map[netip.Addr]float64
}

// DefaultInterface returns an interface with olsrd's default timers.
func DefaultInterface(name string, addr netip.Addr) Interface {
	slow := Timer{5 * time.Second, 300 * time.Second}
	return Interface{
		Name: name, Addr: addr, MTU: 1500,
		Hello: Timer{2 * time.Second, 20 * time.Second},
		TC:    slow, MID: slow, HNA: slow,
	}
}

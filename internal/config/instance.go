package config

import (
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// Instance holds the settings of one address family: what one olsrd would be
// told. Lists are in the order of the file. After loading, nothing is left on
// "auto".
type Instance struct {
	IPv6 bool `yaml:"-"`

	Interfaces []Interface `yaml:"interfaces"`
	// InterfaceDefaults is already merged into Interfaces. It serves
	// interfaces that are added at run time: see NewInterface.
	InterfaceDefaults Interface `yaml:"interface_defaults"`
	AllowNoInterfaces bool      `yaml:"allow_no_interfaces"`
	// Unresolved names UCI's logical interfaces that have no device yet.
	// Loading again may find them.
	Unresolved []string `yaml:"-"`

	MainAddr  netip.Addr     `yaml:"main_address"` // not set: the first interface's
	HNA       []netip.Prefix `yaml:"hna"`
	HNAFilter HNAFilter      `yaml:"hna_filter"`
	Port      uint16         `yaml:"port" range:"1,65535"`
	TOS       uint8          `yaml:"tos" range:"0,252"`

	Willingness   uint8         `yaml:"willingness" range:"0,7"`
	TCRedundancy  uint8         `yaml:"tc_redundancy" range:"0,2"`
	MPRCoverage   uint8         `yaml:"mpr_coverage" range:"1,20"`
	MinTCValidity time.Duration `yaml:"min_tc_validity"`
	NATThreshold  float64       `yaml:"nat_threshold"`
	LinkQuality   LinkQuality   `yaml:"link_quality"`
	Hysteresis    Hysteresis    `yaml:"hysteresis"`
	// ProbeInterval is the time between liveness probes. Zero turns them off.
	ProbeInterval time.Duration `yaml:"probe_interval" range:"0s,1m"`

	Routes       Routes       `yaml:"routes"`
	SetIPForward bool         `yaml:"set_ip_forward"`
	SmartGateway SmartGateway `yaml:"smart_gateway"`
	Plugins      []Plugin     `yaml:"plugins"`

	DebugLevel int    `yaml:"debug_level" range:"0,9"`
	LockFile   string `yaml:"lock_file"`
	// StateFile keeps the sequence numbers over a restart. Empty: none.
	StateFile string `yaml:"state_file"`

	Inert Inert `yaml:"inert"`
}

// LinkQuality says how links are measured.
type LinkQuality struct {
	Level     uint8   `yaml:"level" oneof:"0,2"`                                    // 0: hop count, as in RFC 3626
	Algorithm string  `yaml:"algorithm" oneof:"etx_ff,etx_ffeth,etx_float,etx_fpm"` // empty: not given, so etx_ff
	Aging     float64 `yaml:"aging"`
	Fisheye   bool    `yaml:"fisheye"`
}

// Hysteresis holds the parameters of RFC 3626 section 14.
type Hysteresis struct {
	Enabled bool    `yaml:"enabled"`
	Scaling float64 `yaml:"scaling"`
	High    float64 `yaml:"high"`
	Low     float64 `yaml:"low"`
}

// Inert holds olsrd's settings that steer nothing here. They are kept because
// jsoninfo and txtinfo report them.
type Inert struct {
	PollRate        time.Duration  `yaml:"poll_rate"`
	NICPollInterval time.Duration  `yaml:"nic_poll_interval"`
	ClearScreen     bool           `yaml:"clear_screen"`
	UseNIIT         bool           `yaml:"use_niit"`
	IPCConnections  int            `yaml:"ipc_connections" range:"0,2147483647"`
	IPCAllowed      []netip.Prefix `yaml:"ipc_allowed"`
}

// Plugin is a LoadPlugin block.
type Plugin struct {
	// Name has no folder, "olsrd_" or version: "jsoninfo".
	Name string
	// Library is the name as written: "olsrd_jsoninfo.so.1.1".
	Library string
	// Params are in the order of the file. olsrd applies them from the last
	// to the first, so the first of two values for one key holds there.
	Params []Param
	Pos    Pos
}

// Param is a PlParam line. Key is in lower case.
type Param struct {
	Key, Value string
	Pos        Pos
}

// DefaultInstance returns what an empty olsrd.conf gives.
func DefaultInstance(ipv6 bool) *Instance {
	in := newInstance()
	in.IPv6 = ipv6
	in.resolveAuto()
	return in
}

// newInstance returns the defaults, with those that depend on other settings
// still open.
func newInstance() *Instance {
	core := olsr.DefaultConfig()
	return &Instance{
		InterfaceDefaults: defaultInterface(),
		AllowNoInterfaces: true,
		Port:              698,
		TOS:               192,
		Willingness:       core.Willingness,
		TCRedundancy:      core.TCRedundancy,
		MPRCoverage:       core.MPRCoverage,
		NATThreshold:      core.NATThreshold,
		LinkQuality:       LinkQuality{Level: 2, Aging: core.Aging, Fisheye: core.Fisheye},
		Hysteresis:        Hysteresis{Scaling: 0.5, High: 0.8, Low: 0.3},
		ProbeInterval:     core.ProbeInterval,
		Routes:            Routes{Protocol: protocolBoot, Metric: FIBFlat, DefaultMetric: 2},
		SetIPForward:      true,
		SmartGateway:      defaultSmartGateway(),
		DebugLevel:        1,
		StateFile:         autoPath,
		Inert: Inert{
			PollRate:        50 * time.Millisecond,
			NICPollInterval: 2500 * time.Millisecond,
			ClearScreen:     true,
			UseNIIT:         true,
		},
	}
}

// autoPath stands for a default path that depends on the address family.
const autoPath = "auto"

func (in *Instance) resolveAuto() {
	family := "ipv4"
	if in.IPv6 {
		family = "ipv6"
	}
	if in.LockFile == "" {
		// olsrd's own default.
		in.LockFile = "/var/run/olsrd-" + family + ".lock"
	}
	if in.StateFile == autoPath {
		in.StateFile = "/var/run/olsdnd-" + family + ".state"
	}
	in.Routes.resolveAuto(in.SmartGateway.Enabled)
}

var metrics = map[string]olsr.Metric{
	"etx_ff":    olsr.MetricETXFF,
	"etx_ffeth": olsr.MetricETXFFEth,
	"etx_float": olsr.MetricETXFloat,
	"etx_fpm":   olsr.MetricETXFPM,
}

// Router returns the settings of the protocol's core.
func (in *Instance) Router() olsr.Config {
	cfg := olsr.Config{
		IPv6:          in.IPv6,
		MainAddr:      in.MainAddr,
		Metric:        metrics[in.LinkQuality.Algorithm],
		Aging:         in.LinkQuality.Aging,
		Fisheye:       in.LinkQuality.Fisheye,
		Willingness:   in.Willingness,
		TCRedundancy:  in.TCRedundancy,
		MPRCoverage:   in.MPRCoverage,
		MinTCValidity: in.MinTCValidity,
		NATThreshold:  in.NATThreshold,
		HNA:           distinct(in.HNA),
		SmartGateway:  in.SmartGateway.Enabled,
		Gateway:       in.SmartGateway.announcement(in.IPv6, in.HNA),
		ProbeInterval: in.ProbeInterval,
	}
	if in.LinkQuality.Level == 0 {
		cfg.Metric = olsr.MetricHopCount
	}
	if len(in.HNAFilter) > 0 {
		cfg.AcceptHNA = in.HNAFilter.Accepts
	}
	if h := in.Hysteresis; h.Enabled {
		cfg.Hysteresis = &olsr.Hysteresis{Scaling: h.Scaling, High: h.High, Low: h.Low}
	}
	return cfg
}

func distinct(networks []netip.Prefix) []netip.Prefix {
	seen := make(map[netip.Prefix]bool, len(networks))
	return slices.DeleteFunc(slices.Clone(networks), func(p netip.Prefix) bool {
		again := seen[p]
		seen[p] = true
		return again
	})
}

// NewInterface returns an interface that has only InterfaceDefaults.
func (in *Instance) NewInterface(name string) Interface {
	iface := in.InterfaceDefaults
	iface.Name = name
	iface.Multipliers = slices.Clone(iface.Multipliers)
	return iface
}

package config

import (
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// SmartGateway holds the settings of olsrd's tunnels to a chosen gateway.
type SmartGateway struct {
	Enabled bool `yaml:"enabled"`

	// As a client.
	AllowNAT    bool          `yaml:"allow_nat"`
	Period      time.Duration `yaml:"period" range:"1s,320000s"`
	StableCount uint8         `yaml:"stable_count" range:"1,254"`
	Threshold   uint8         `yaml:"threshold"` // per cent; 0: keep a gateway while it lives
	WeightUp    uint8         `yaml:"weight_up"`
	WeightDown  uint8         `yaml:"weight_down"`
	WeightETX   uint8         `yaml:"weight_etx"`
	DividerETX  uint32        `yaml:"divider_etx"`
	MaxCostETX  uint32        `yaml:"max_cost_etx"`

	// As a server.
	Uplink                   string       `yaml:"uplink" oneof:"none,ipv4,ipv6,both"`
	UplinkNAT                bool         `yaml:"uplink_nat"`
	SpeedUp                  Rate         `yaml:"speed_up" range:"1kbit,320Gbit"`
	SpeedDown                Rate         `yaml:"speed_down" range:"1kbit,320Gbit"`
	Prefix                   netip.Prefix `yaml:"prefix"`
	AlwaysRemoveServerTunnel bool         `yaml:"always_remove_server_tunnel"`

	// olsrd's multi-gateway mode, which is on if UseCount is over 1.
	UseCount            uint8         `yaml:"use_count" range:"1,64"`
	TakeDownPercentage  uint8         `yaml:"take_down_percentage"`
	InstanceID          string        `yaml:"instance_id"`
	PolicyRoutingScript string        `yaml:"policy_routing_script"`
	EgressInterfaces    []string      `yaml:"egress_interfaces"`
	EgressFile          string        `yaml:"egress_file"`
	EgressFilePeriod    time.Duration `yaml:"egress_file_period"`
	StatusFile          string        `yaml:"status_file"`
	TablesOffset        uint32        `yaml:"tables_offset"`
	RulesOffset         uint32        `yaml:"rules_offset"`
}

func defaultSmartGateway() SmartGateway {
	return SmartGateway{
		AllowNAT:           true,
		Period:             10 * time.Second,
		StableCount:        6,
		WeightUp:           1,
		WeightDown:         1,
		WeightETX:          1,
		MaxCostETX:         2560,
		Uplink:             "both",
		UplinkNAT:          true,
		SpeedUp:            128 * Kbit,
		SpeedDown:          1024 * Kbit,
		UseCount:           1,
		TakeDownPercentage: 25,
		EgressFilePeriod:   5 * time.Second,
		TablesOffset:       90,
	}
}

// announcement returns what goes with a default route in HNA, or nil. Like
// olsrd, it takes the families from what is announced, whatever Uplink says.
func (s *SmartGateway) announcement(ipv6 bool, hna []netip.Prefix) *wire.Gateway {
	if !s.Enabled {
		return nil
	}
	mappedDefault := netip.MustParsePrefix("::ffff:0:0/96")
	gw := &wire.Gateway{
		IPv4:     !ipv6 || slices.Contains(hna, mappedDefault),
		IPv6:     ipv6,
		Uplink:   s.SpeedUp.Kbits(),
		Downlink: s.SpeedDown.Kbits(),
	}
	gw.NAT = gw.IPv4 && s.UplinkNAT
	if ipv6 {
		gw.Prefix = s.Prefix
	}
	return gw
}

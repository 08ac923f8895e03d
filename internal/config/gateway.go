package config

import (
	"net/netip"
	"slices"
	"strings"
)

// Gateway describes this router's uplink.
type Gateway struct {
	Uplink string `yaml:"uplink" required:"true"`
	// Capacity is the download rate, or zero if that is not known. So is the upload rate, unless it is set.
	Capacity       Rate `yaml:"capacity"`
	UploadCapacity Rate `yaml:"upload_capacity"`
	// Cap and UploadCap bound what the mesh takes. With no UploadCap, Cap holds each way.
	Cap       Rate `yaml:"cap"`
	UploadCap Rate `yaml:"upload_cap"`
	// BackupOnly asks for new flows only from routers that can use no other gateway.
	BackupOnly bool `yaml:"backup_only"`
	// NAT has the daemon masquerade what leaves by the uplink.
	NAT bool `yaml:"nat"`
	// Public holds the sources that leave by the uplink without NAT, beside those that BGP announces.
	Public []netip.Prefix `yaml:"public"`
	Probe  *Probe         `yaml:"probe"` // nil: the uplink is taken to work
}

// leastCap lets a few full-size packets a second pass.
const leastCap = 64 * Kbit

func (l *loader) checkGateway(cfg *Config) error {
	g := cfg.Gateway
	if g == nil {
		return nil
	}
	for _, limit := range []*Rate{&g.Cap, &g.UploadCap} {
		if *limit > 0 && *limit < leastCap {
			return l.blame(limit).errorf("want at least %v, or 0bit for no cap", leastCap)
		}
	}
	if g.BackupOnly && cfg.SDN == nil {
		l.warnAt(&g.BackupOnly, "has no effect without an sdn section: OLSR has no such notion")
	}
	if !g.NAT && g.Cap == 0 && g.UploadCap == 0 {
		return nil
	}
	for _, in := range cfg.Instances() {
		if slices.ContainsFunc(in.Interfaces, func(i Interface) bool { return i.Name == g.Uplink }) {
			return l.blame(&g.Uplink).errorf("is also a mesh interface, so gateway.nat and gateway.cap would hit traffic inside the mesh")
		}
	}
	return l.checkUplinkName(g)
}

func (l *loader) checkUplinkName(g *Gateway) error {
	const longestDevice = 15
	if g.Uplink == "" || len(g.Uplink) > longestDevice || strings.ContainsAny(g.Uplink, "/: \t\n\x00") || strings.Trim(g.Uplink, ".") == "" {
		return l.blame(&g.Uplink).errorf("not the name of a network device")
	}
	return nil
}

func (l *loader) checkGatewayLists(s *SDN) error {
	if s == nil {
		return nil
	}
	for _, list := range []*[]netip.Addr{&s.BlockGateways, &s.AllowGateways} {
		for _, addr := range *list {
			if s.ControlSubnet.IsValid() && !s.ControlSubnet.Contains(addr) {
				l.warnAt(list, addr.String()+" is outside sdn.control_subnet: name a gateway by its OLSR main address")
			}
		}
	}
	if i := slices.IndexFunc(s.AllowGateways, func(a netip.Addr) bool { return slices.Contains(s.BlockGateways, a) }); i >= 0 {
		return l.blame(&s.AllowGateways).errorf("%v is in sdn.block_gateways too", s.AllowGateways[i])
	}
	return nil
}

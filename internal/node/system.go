package node

import (
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/kernel"
)

var metricModes = map[string]kernel.MetricMode{
	config.FIBFlat:    kernel.MetricFlat,
	config.FIBCorrect: kernel.MetricCorrect,
	config.FIBApprox:  kernel.MetricApprox,
}

func routePolicy(cfg *config.Instance, main netip.Addr) kernel.Policy {
	r := cfg.Routes
	policy := kernel.Policy{
		IPv6: cfg.IPv6, Table: r.Table, DefaultTable: r.DefaultTable, Protocol: r.Protocol,
		MetricMode: metricModes[r.Metric], Metric: uint32(r.DefaultMetric), TunnelRoom: cfg.SmartGateway.Enabled,
	}
	if r.SourceIP {
		policy.Source = main
	}
	return policy
}

func forwardingPath(ipv6 bool) string {
	if ipv6 {
		return "net/ipv6/conf/all/forwarding"
	}
	return "net/ipv4/ip_forward"
}

// systemSettings returns the sysctls, rules and address that olsrd would set.
func systemSettings(cfg *config.Instance, bound []binding, main netip.Addr) kernel.Settings {
	s := kernel.Settings{Sysctls: map[string]string{}, Loopback: routePolicy(cfg, main).Source}
	if cfg.SetIPForward {
		s.Sysctls[forwardingPath(cfg.IPv6)] = "1"
	}
	// A mesh forwards out of the interface that a packet came in on, and its
	// paths differ by direction.
	allowMesh := func(device string) {
		if !cfg.IPv6 {
			s.Sysctls["net/ipv4/conf/"+device+"/send_redirects"] = "0"
			s.Sysctls["net/ipv4/conf/"+device+"/rp_filter"] = "0"
		}
	}
	rule := func(priority config.Priority, table uint32, incoming string) {
		if priority != config.NoRule {
			s.Rules = append(s.Rules, kernel.Rule{IPv6: cfg.IPv6, Priority: uint32(priority), Table: table, Incoming: incoming})
		}
	}
	r := cfg.Routes
	allowMesh("all")
	rule(r.Priority, r.Table, "")
	rule(r.TunnelPriority, r.TunnelTable, "")
	rule(r.DefaultPriority, r.DefaultTable, "")
	for _, b := range bound {
		allowMesh(b.device)
		rule(r.DefaultOLSRPriority, r.DefaultTable, b.device)
		if own := baseName(b.Interface); own != b.device {
			// Ready for the moment that the stand-in fails.
			allowMesh(own)
			rule(r.DefaultOLSRPriority, r.DefaultTable, own)
		}
	}
	return s
}

// relearnTime is how long a router that knows nothing may need to hear of the
// whole mesh, if the others' timers are like its own. Links take some HELLOs,
// fisheye lets only every eighth TC go far, and one of each may be lost.
func relearnTime(cfg *config.Instance) time.Duration {
	ifaces := cfg.Interfaces
	if len(ifaces) == 0 {
		ifaces = []config.Interface{cfg.InterfaceDefaults}
	}
	var longest time.Duration
	for _, i := range ifaces {
		longest = max(longest, 10*i.Hello.Interval+max(2*8*i.TC.Interval, 3*i.MID.Interval, 3*i.HNA.Interval))
	}
	return longest
}

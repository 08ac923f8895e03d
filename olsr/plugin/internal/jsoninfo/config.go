package jsoninfo

import (
	"net/netip"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
)

// reversed returns a list of the file in the order in which olsrd holds it.
func reversed[T any](list []T) []T {
	list = slices.Clone(list)
	slices.Reverse(list)
	return list
}

// setting writes a number that olsrd holds in single precision.
func (p printer) setting(key string, value float64) { p.Float(key, float64(float32(value))) }

func (p printer) list(key string, values []string) {
	p.Array(key, func() {
		for _, value := range values {
			p.String("", value)
		}
	})
}

func (p printer) config() {
	in := p.Settings
	p.Object("config", func() {
		p.processSettings()
		p.routeSettings()
		p.protocolSettings()
		p.Object("smartGateway", func() { p.gatewaySettings(&in.SmartGateway) })
		p.derivedSettings()
		p.Int("ipcConnectMaxConnections", int64(in.Inert.IPCConnections))
		report.Objects(p.JSON, "ipcConnectAllowed", reversed(in.Inert.IPCAllowed), func(allowed netip.Prefix) {
			p.Bool("host", allowed.IsSingleIP())
			p.prefix("ipAddress", "genmask", allowed)
		})
		p.interfaceSettings("interfaceDefaults", &in.InterfaceDefaults, len(in.InterfaceDefaults.Multipliers))
		p.String("os", "GNU/Linux")
		p.Int("startTime", report.Started.Unix())
	})
}

func (p printer) addressBits() int64 {
	if p.Settings.IPv6 {
		return 128
	}
	return 32
}

func (p printer) processSettings() {
	in, version := p.Settings, int64(4)
	if in.IPv6 {
		version = 6
	}
	p.String("configurationChecksum", p.Checksum)
	p.list("cli", os.Args)
	p.String("configurationFile", p.Process.File)
	p.Int("olsrPort", int64(in.Port))
	p.Int("debugLevel", int64(in.DebugLevel))
	p.Bool("noFork", p.Process.Foreground)
	p.String("pidFile", p.Process.PidFile)
	p.Bool("hostEmulation", false)
	p.Int("ipVersion", version)
	p.Bool("allowNoInt", in.AllowNoInterfaces)
	p.Int("tosValue", int64(in.TOS))
}

func (p printer) routeSettings() {
	r := p.Settings.Routes
	p.Int("rtProto", int64(r.Protocol))
	p.Object("rtTable", func() {
		p.Int("main", int64(r.Table))
		p.Int("default", int64(r.DefaultTable))
		p.Int("tunnel", int64(r.TunnelTable))
		p.Int("priority", int64(r.Priority))
		p.Int("tunnelPriority", int64(r.TunnelPriority))
		p.Int("defaultOlsrPriority", int64(r.DefaultOLSRPriority))
		p.Int("defaultPriority", int64(r.DefaultPriority))
	})
}

// metricDefault is what olsrd makes of FIBMetricDefault, a number that it
// mistakes for an index into the names of the FIBMetric modes.
func metricDefault(metric int) string {
	if names := []string{config.FIBFlat, config.FIBCorrect, config.FIBApprox}; metric < len(names) {
		return names[metric]
	}
	return strconv.Itoa(metric)
}

func (p printer) protocolSettings() {
	in := p.Settings
	p.Object("willingness", func() {
		p.Int("willingness", int64(in.Willingness))
		p.Bool("auto", false)
		p.Float("updateInterval", 20)
	})
	p.Object("fib", func() {
		p.String("metric", in.Routes.Metric)
		p.String("metricDefault", metricDefault(in.Routes.DefaultMetric))
	})
	p.Object("hysteresis", func() {
		p.Bool("enabled", in.Hysteresis.Enabled)
		p.setting("scaling", in.Hysteresis.Scaling)
		p.setting("thresholdLow", in.Hysteresis.Low)
		p.setting("thresholdHigh", in.Hysteresis.High)
	})
	report.Objects(p.JSON, "hna", p.OwnNetworks(), p.network)
	p.setting("pollrate", in.Inert.PollRate.Seconds())
	p.setting("nicChgsPollInt", in.Inert.NICPollInterval.Seconds())
	p.Bool("clearScreen", in.Inert.ClearScreen)
	p.Int("tcRedundancy", int64(in.TCRedundancy))
	p.Int("mprCoverage", int64(in.MPRCoverage))
	p.Object("linkQuality", func() {
		p.Int("level", int64(in.LinkQuality.Level))
		p.Bool("fishEye", in.LinkQuality.Fisheye)
		p.setting("aging", in.LinkQuality.Aging)
		p.String("algorithm", in.LinkQuality.Algorithm)
	})
	p.setting("minTCVTime", in.MinTCValidity.Seconds())
	p.Bool("setIpForward", in.SetIPForward)
	p.String("lockFile", in.LockFile)
	p.Bool("useNiit", false) // as in an olsrd that finds no NIIT devices
}

func (p printer) gatewaySettings(s *config.SmartGateway) {
	p.Bool("enabled", s.Enabled)
	p.Bool("alwaysRemoveServerTunnel", s.AlwaysRemoveServerTunnel)
	p.Bool("allowNAT", s.AllowNAT)
	p.Bool("uplinkNAT", s.UplinkNAT)
	p.Int("useCount", int64(s.UseCount))
	p.Int("takeDownPercentage", int64(s.TakeDownPercentage))
	p.String("instanceId", s.InstanceID)
	p.String("policyRoutingScript", s.PolicyRoutingScript)
	p.Object("egress", func() {
		p.list("interfaces", s.EgressInterfaces)
		counted := 0 // olsrd counts them only in multi-gateway mode
		if s.UseCount > 1 {
			counted = len(s.EgressInterfaces)
		}
		p.Int("interfacesCount", int64(counted))
		p.String("file", s.EgressFile)
		p.Int("filePeriod", s.EgressFilePeriod.Milliseconds())
	})
	p.String("statusFile", s.StatusFile)
	p.Int("tablesOffset", int64(s.TablesOffset))
	p.Int("rulesOffset", int64(s.RulesOffset))
	p.Int("period", s.Period.Milliseconds())
	p.Int("stableCount", int64(s.StableCount))
	p.Int("threshold", int64(s.Threshold))
	p.Object("costsCalculation", func() {
		p.Int("exitLinkUp", int64(s.WeightUp))
		p.Int("exitLinkDown", int64(s.WeightDown))
		p.Int("etx", int64(s.WeightETX))
		p.Int("dividerEtx", int64(s.DividerETX))
	})
	p.Int("maxCostMaxEtx", int64(s.MaxCostETX))
	p.String("uplink", s.Uplink)
	p.Object("bandwidth", func() {
		p.Int("uplinkKbps", int64(s.SpeedUp.Kbits()))
		p.Int("downlinkKbps", int64(s.SpeedDown.Kbits()))
	})
	p.Object("prefix", func() { p.prefix("prefix", "length", s.Prefix) })
}

// derivedSettings writes what olsrd works out once it runs.
func (p printer) derivedSettings() {
	var jitter, longestTC time.Duration
	for _, i := range slices.Backward(p.Interfaces) {
		jitter, longestTC = min(i.Hello.Interval, i.TC.Interval), max(longestTC, i.TC.Interval)
	}
	p.address("mainIp", p.MainAddr)
	if p.Settings.IPv6 && p.Settings.MainAddr.IsValid() {
		p.address("unicastSourceIpAddress", netip.Addr{}) // olsrd takes it from MainIp under IPv4 only
	} else {
		p.address("unicastSourceIpAddress", p.MainAddr)
	}
	p.Bool("srcIpRoutes", p.Settings.Routes.SourceIP)
	p.Int("maxPrefixLength", p.addressBits())
	p.Int("ipSize", p.addressBits()/8)
	p.Bool("delgw", p.Settings.Routes.DeleteGateways)
	p.setting("maxSendMessageJitter", jitter.Seconds())
	p.Int("exitValue", 0)
	p.setting("maxTcValidTime", longestTC.Seconds())
	p.Int("niit4to6InterfaceIndex", 0)
	p.Int("niit6to4InterfaceIndex", 0)
	p.Bool("hasIpv4Gateway", p.announces("0.0.0.0/0") || p.announces("::ffff:0:0/96"))
	p.Bool("hasIpv6Gateway", p.announces("2000::/3"))
	p.Int("ioctlSocket", 0)
	p.Int("routeNetlinkSocket", 0)
	p.Int("routeMonitorSocket", 0)
	p.setting("linkQualityNatThreshold", p.Settings.NATThreshold)
	p.Int("brokenLinkCost", int64(olsr.CostBroken))
	p.Int("brokenRouteCost", int64(report.BrokenRoute))
}

func (p printer) announces(network string) bool {
	prefix := netip.MustParsePrefix(network)
	return slices.ContainsFunc(p.OwnNetworks(), func(n olsr.Network) bool { return n.Prefix == prefix })
}

func (p printer) plugins() {
	report.Objects(p.JSON, "plugins", reversed(p.Settings.Plugins), func(block config.Plugin) {
		p.String("plugin", block.Library)
		p.Object("parameters", func() {
			for _, param := range slices.Backward(block.Params) {
				if param.Key != "" {
					p.String(param.Key, param.Value)
				}
			}
		})
	})
}

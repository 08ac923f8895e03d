package report

import (
	"bufio"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/olsdn/olsdn/internal/config"
)

// WriteConfigFile writes the settings in force as an olsrd.conf.
func (v *View) WriteConfigFile(w *bufio.Writer) {
	inForce := *v.Settings
	inForce.MainAddr = v.MainAddr
	inForce.HNA, inForce.Interfaces = nil, nil
	for _, n := range slices.Backward(v.OwnNetworks()) {
		inForce.HNA = append(inForce.HNA, n.Prefix)
	}
	for _, iface := range v.AllInterfaces() {
		inForce.Interfaces = append(inForce.Interfaces, iface.Interface)
	}
	writeConfigFile(w, &inForce)
}

// line is a keyword and its value. An empty value is not written.
type line struct{ keyword, value string }

func writeConfigFile(w *bufio.Writer, in *config.Instance) {
	defaults := config.DefaultInstance(in.IPv6)
	defaults.IPv6 = false
	if in.SmartGateway.Enabled {
		// Other defaults hold for the tables then, so none may be left unsaid.
		defaults.Routes = config.Routes{Metric: defaults.Routes.Metric, DefaultMetric: defaults.Routes.DefaultMetric}
	}
	fmt.Fprint(w, "# The settings in force. Those at their default are commented out.\n\n")
	writeLines(w, "", hostLines(in), hostLines(defaults))
	writeLines(w, "", gatewayLines(&in.SmartGateway), gatewayLines(&defaults.SmartGateway))
	writeLines(w, "", protocolLines(in), protocolLines(defaults))
	writeNetworks(w, in)
	writeIPC(w, &in.Inert)
	for _, p := range in.Plugins {
		fmt.Fprintf(w, "\nLoadPlugin %s {\n", quoted(p.Library))
		for _, param := range p.Params {
			fmt.Fprintf(w, "    PlParam %s %s\n", quoted(param.Key), quoted(param.Value))
		}
		fmt.Fprint(w, "}\n")
	}
	writeInterface(w, "InterfaceDefaults", &in.InterfaceDefaults, &defaults.InterfaceDefaults)
	for i := range in.Interfaces {
		writeInterface(w, "Interface "+quoted(in.Interfaces[i].Name), &in.Interfaces[i], &in.InterfaceDefaults)
	}
}

func writeLines(w *bufio.Writer, indent string, lines, defaults []line) {
	for i, l := range lines {
		switch {
		case l.value == "":
		case l == defaults[i]:
			fmt.Fprintf(w, "%s# %s %s\n", indent, l.keyword, l.value)
		default:
			fmt.Fprintf(w, "%s%s %s\n", indent, l.keyword, l.value)
		}
	}
}

func hostLines(in *config.Instance) []line {
	r := in.Routes
	return []line{
		{"DebugLevel", whole(in.DebugLevel)},
		{"IpVersion", Either(in.IPv6, "6", "4")},
		{"ClearScreen", yesNo(in.Inert.ClearScreen)},
		{"AllowNoInt", yesNo(in.AllowNoInterfaces)},
		{"LockFile", quoted(in.LockFile)},
		{"Pollrate", seconds(in.Inert.PollRate)},
		{"NicChgsPollInt", seconds(in.Inert.NICPollInterval)},
		{"TosValue", whole(in.TOS)},
		{"FIBMetric", quoted(r.Metric)},
		{"FIBMetricDefault", whole(r.DefaultMetric)},
		{"SrcIpRoutes", yesNo(r.SourceIP)},
		{"RtProto", whole(max(r.Protocol, 1))}, // 1 is how a file says 0
		{"RtTable", whole(r.Table)},
		{"RtTableDefault", whole(r.DefaultTable)},
		{"RtTableTunnel", whole(r.TunnelTable)},
		{"RtTablePriority", priority(r.Priority)},
		{"RtTableDefaultOlsrPriority", priority(r.DefaultOLSRPriority)},
		{"RtTableTunnelPriority", priority(r.TunnelPriority)},
		{"RtTableDefaultPriority", priority(r.DefaultPriority)},
		{"SetIpForward", yesNo(in.SetIPForward)},
		{"UseNiit", yesNo(in.Inert.UseNIIT)},
	}
}

func gatewayLines(s *config.SmartGateway) []line {
	return []line{
		{"SmartGateway", yesNo(s.Enabled)},
		{"SmartGatewayAlwaysRemoveServerTunnel", yesNo(s.AlwaysRemoveServerTunnel)},
		{"SmartGatewayAllowNAT", yesNo(s.AllowNAT)},
		{"SmartGatewayPeriod", whole(s.Period.Milliseconds())},
		{"SmartGatewayStableCount", whole(s.StableCount)},
		{"SmartGatewayThreshold", whole(s.Threshold)},
		{"SmartGatewayWeightExitLinkUp", whole(s.WeightUp)},
		{"SmartGatewayWeightExitLinkDown", whole(s.WeightDown)},
		{"SmartGatewayWeightEtx", whole(s.WeightETX)},
		{"SmartGatewayDividerEtx", whole(s.DividerETX)},
		{"SmartGatewayMaxCostMaxEtx", whole(s.MaxCostETX)},
		{"SmartGatewayUplink", quoted(s.Uplink)},
		{"SmartGatewayUplinkNAT", yesNo(s.UplinkNAT)},
		{"SmartGatewaySpeed", whole(s.SpeedUp.Kbits()) + " " + whole(s.SpeedDown.Kbits())},
		{"SmartGatewayPrefix", ifSet(s.Prefix)},
	}
}

func protocolLines(in *config.Instance) []line {
	return []line{
		{"OlsrPort", whole(in.Port)},
		{"MainIp", ifSet(in.MainAddr)},
		{"Willingness", whole(in.Willingness)},
		{"UseHysteresis", yesNo(in.Hysteresis.Enabled)},
		{"HystScaling", decimal(in.Hysteresis.Scaling)},
		{"HystThrHigh", decimal(in.Hysteresis.High)},
		{"HystThrLow", decimal(in.Hysteresis.Low)},
		{"TcRedundancy", whole(in.TCRedundancy)},
		{"MprCoverage", whole(in.MPRCoverage)},
		{"LinkQualityLevel", whole(in.LinkQuality.Level)},
		{"LinkQualityAlgorithm", Either(in.LinkQuality.Algorithm == "", "", quoted(in.LinkQuality.Algorithm))},
		{"LinkQualityAging", decimal(in.LinkQuality.Aging)},
		{"LinkQualityFishEye", Either(in.LinkQuality.Fisheye, "1", "0")},
		{"MinTCVTime", seconds(in.MinTCValidity)},
		{"NatThreshold", decimal(in.NATThreshold)},
	}
}

func writeNetworks(w *bufio.Writer, in *config.Instance) {
	fmt.Fprintf(w, "\n%s\n{\n", Either(in.IPv6, "Hna6", "Hna4"))
	for _, prefix := range in.HNA {
		fmt.Fprintf(w, "    %s\n", network(prefix))
	}
	fmt.Fprint(w, "}\n")
}

func writeIPC(w *bufio.Writer, inert *config.Inert) {
	fmt.Fprintf(w, "\nIpcConnect\n{\n    MaxConnections %d\n", inert.IPCConnections)
	for _, allowed := range inert.IPCAllowed {
		if allowed.IsSingleIP() {
			fmt.Fprintf(w, "    Host %s\n", allowed.Addr())
		} else {
			fmt.Fprintf(w, "    Net %s\n", network(allowed))
		}
	}
	fmt.Fprint(w, "}\n")
}

func writeInterface(w *bufio.Writer, title string, iface, defaults *config.Interface) {
	fmt.Fprintf(w, "\n%s\n{\n", title)
	writeLines(w, "    ", interfaceLines(iface), interfaceLines(defaults))
	for _, m := range iface.Multipliers {
		if !slices.Contains(defaults.Multipliers, m) {
			fmt.Fprintf(w, "    LinkQualityMult %s %s\n", Either(m.Neighbor.IsValid(), m.Neighbor.String(), "default"), decimal(m.Factor))
		}
	}
	fmt.Fprint(w, "}\n")
}

func interfaceLines(i *config.Interface) []line {
	return []line{
		{"Mode", quoted(i.Mode)},
		{"Ip4Broadcast", ifSet(i.IPv4Broadcast)},
		{"IPv6Multicast", ifSet(i.IPv6Multicast)},
		{"IPv4Src", ifSet(i.IPv4Source)},
		{"IPv6Src", ifSet(i.IPv6Source)},
		{"HelloInterval", seconds(i.Hello.Interval)},
		{"HelloValidityTime", seconds(i.Hello.Validity)},
		{"TcInterval", seconds(i.TC.Interval)},
		{"TcValidityTime", seconds(i.TC.Validity)},
		{"MidInterval", seconds(i.MID.Interval)},
		{"MidValidityTime", seconds(i.MID.Validity)},
		{"HnaInterval", seconds(i.HNA.Interval)},
		{"HnaValidityTime", seconds(i.HNA.Validity)},
		{"Weight", Either(i.Weight == config.AutoWeight, "", whole(i.Weight))},
		{"AutoDetectChanges", yesNo(i.AutoDetectChanges)},
	}
}

// Either returns one of two words.
func Either(first bool, a, b string) string {
	if first {
		return a
	}
	return b
}

func yesNo(b bool) string { return Either(b, "yes", "no") }

func whole[N ~int | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32](n N) string {
	return strconv.FormatInt(int64(n), 10)
}

// decimal always writes a point, without which olsrd refuses the number.
func decimal(f float64) string {
	text := strconv.FormatFloat(f, 'f', -1, 64)
	return Either(strings.Contains(text, "."), text, text+".0")
}

func seconds(d time.Duration) string { return decimal(d.Seconds()) }

func priority(p config.Priority) string { return Either(p == config.NoRule, "none", whole(p)) }

// network writes the one form that olsrd reads everywhere: it refuses a mask
// after a slash, and crashes on a length in IpcConnect.
func network(prefix netip.Prefix) string {
	if prefix.Addr().Is6() {
		return prefix.String()
	}
	return prefix.Addr().String() + " " + Netmask(prefix)
}

func ifSet(value interface {
	IsValid() bool
	String() string
}) string {
	return Either(value.IsValid(), value.String(), "")
}

// quoted replaces what would end a string or a line, since the format has no escapes.
func quoted(text string) string {
	return `"` + strings.Map(func(r rune) rune {
		if r == '"' || unicode.IsControl(r) {
			return '?'
		}
		return r
	}, text) + `"`
}

package config

import (
	"slices"
	"strings"
)

// keyword is a statement of olsrd.conf.
type keyword struct {
	name string
	// key is the YAML path of the field that it sets.
	key string
	// read parses the arguments. Without it, the field's type decides.
	read func(*confParser, field) error
}

// scope is a place in olsrd.conf, with the keywords that may stand there.
type scope struct {
	where    string
	keywords []keyword
}

var topScope, interfaceScope, ipcScope, pluginScope scope

// The readers look keywords up in all scopes, so a plain initialiser would be a cycle.
func init() {
	topScope = scope{"outside any block", []keyword{
		{"DebugLevel", "debug_level", nil},
		{"IpVersion", "", (*confParser).ipVersion},
		{"AllowNoInt", "allow_no_interfaces", nil},
		{"MainIp", "main_address", nil},
		{"OlsrPort", "port", nil},
		{"TosValue", "tos", nil},
		{"LockFile", "lock_file", nil},
		{"SetIpForward", "set_ip_forward", nil},

		{"Hna4", "hna", (*confParser).hnaBlock},
		{"Hna6", "hna", (*confParser).hnaBlock},
		{"Interface", "interfaces", (*confParser).interfaceBlock},
		{"InterfaceDefaults", "interface_defaults", (*confParser).defaultsBlock},
		{"LoadPlugin", "plugins", (*confParser).pluginBlock},
		{"IpcConnect", "inert", (*confParser).ipcBlock},

		{"Willingness", "willingness", nil},
		{"TcRedundancy", "tc_redundancy", nil},
		{"MprCoverage", "mpr_coverage", nil},
		{"MinTCVTime", "min_tc_validity", nil},
		{"NatThreshold", "nat_threshold", nil},
		{"LinkQualityLevel", "link_quality.level", nil},
		{"LinkQualityAlgorithm", "link_quality.algorithm", nil},
		{"LinkQualityAging", "link_quality.aging", nil},
		{"LinkQualityFishEye", "link_quality.fisheye", nil},
		{"UseHysteresis", "hysteresis.enabled", nil},
		{"HystScaling", "hysteresis.scaling", nil},
		{"HystThrHigh", "hysteresis.high", nil},
		{"HystThrLow", "hysteresis.low", nil},

		{"RtProto", "routes.protocol", (*confParser).protocol},
		{"RtTable", "routes.table", (*confParser).table},
		{"RtTableDefault", "routes.default_table", (*confParser).table},
		{"RtTableTunnel", "routes.tunnel_table", (*confParser).table},
		{"RtTablePriority", "routes.priority", nil},
		{"RtTableDefaultOlsrPriority", "routes.default_olsr_priority", nil},
		{"RtTableTunnelPriority", "routes.tunnel_priority", nil},
		{"RtTableDefaultPriority", "routes.default_priority", nil},
		{"FIBMetric", "routes.metric", nil},
		{"FIBMetricDefault", "routes.flat_metric", nil},
		{"SrcIpRoutes", "routes.source_ip", nil},

		{"SmartGateway", "smart_gateway.enabled", nil},
		{"SmartGatewayAllowNAT", "smart_gateway.allow_nat", nil},
		{"SmartGatewayPeriod", "smart_gateway.period", (*confParser).milliseconds},
		{"SmartGatewayStableCount", "smart_gateway.stable_count", nil},
		{"SmartGatewayThreshold", "smart_gateway.threshold", nil},
		{"SmartGatewayWeightExitLinkUp", "smart_gateway.weight_up", nil},
		{"SmartGatewayWeightExitLinkDown", "smart_gateway.weight_down", nil},
		{"SmartGatewayWeightEtx", "smart_gateway.weight_etx", nil},
		{"SmartGatewayDividerEtx", "smart_gateway.divider_etx", nil},
		{"SmartGatewayMaxCostMaxEtx", "smart_gateway.max_cost_etx", nil},
		{"SmartGatewayUplink", "smart_gateway.uplink", nil},
		{"SmartGatewayUplinkNAT", "smart_gateway.uplink_nat", nil},
		{"SmartGatewaySpeed", "smart_gateway.speed_up", (*confParser).speeds},
		{"SmartGatewayPrefix", "smart_gateway.prefix", nil},
		{"SmartGatewayAlwaysRemoveServerTunnel", "smart_gateway.always_remove_server_tunnel", nil},
		{"SmartGatewayUseCount", "smart_gateway.use_count", nil},
		{"SmartGatewayTakeDownPercentage", "smart_gateway.take_down_percentage", nil},
		{"SmartGatewayInstanceId", "smart_gateway.instance_id", nil},
		{"SmartGatewayPolicyRoutingScript", "smart_gateway.policy_routing_script", nil},
		{"SmartGatewayEgressInterfaces", "smart_gateway.egress_interfaces", (*confParser).egressInterfaces},
		{"SmartGatewayEgressFile", "smart_gateway.egress_file", nil},
		{"SmartGatewayEgressFilePeriod", "smart_gateway.egress_file_period", (*confParser).milliseconds},
		{"SmartGatewayStatusFile", "smart_gateway.status_file", nil},
		{"SmartGatewayTablesOffset", "smart_gateway.tables_offset", nil},
		{"SmartGatewayRulesOffset", "smart_gateway.rules_offset", nil},

		{"Pollrate", "inert.poll_rate", nil},
		{"NicChgsPollInt", "inert.nic_poll_interval", nil},
		{"ClearScreen", "inert.clear_screen", nil},
		{"UseNiit", "inert.use_niit", nil},
	}}
	interfaceScope = scope{"in an Interface or InterfaceDefaults block", []keyword{
		{"Mode", "mode", (*confParser).mode},
		{"Weight", "weight", nil},
		{"Ip4Broadcast", "ipv4_broadcast", nil},
		{"IPv4Broadcast", "ipv4_broadcast", nil},
		{"IPv4Multicast", "ipv4_broadcast", nil},
		{"IPv6Multicast", "ipv6_multicast", nil},
		{"IPv4Src", "ipv4_source", nil},
		{"IPv6Src", "ipv6_source", nil},
		{"HelloInterval", "hello.interval", nil},
		{"HelloValidityTime", "hello.validity", nil},
		{"TcInterval", "tc.interval", nil},
		{"TcValidityTime", "tc.validity", nil},
		{"MidInterval", "mid.interval", nil},
		{"MidValidityTime", "mid.validity", nil},
		{"HnaInterval", "hna.interval", nil},
		{"HnaValidityTime", "hna.validity", nil},
		{"LinkQualityMult", "link_quality_multipliers", (*confParser).multiplier},
		{"AutoDetectChanges", "auto_detect_changes", nil},
	}}
	ipcScope = scope{"in an IpcConnect block", []keyword{
		{"MaxConnections", "inert.ipc_connections", nil},
		{"Host", "inert.ipc_allowed", (*confParser).ipcNetwork},
		{"Net", "inert.ipc_allowed", (*confParser).ipcNetwork},
	}}
	pluginScope = scope{"in a LoadPlugin block", []keyword{
		{"PlParam", "plugins", (*confParser).pluginParam},
	}}
}

func allScopes() []*scope { return []*scope{&topScope, &interfaceScope, &ipcScope, &pluginScope} }

func (s *scope) find(word string) (keyword, bool) {
	i := slices.IndexFunc(s.keywords, func(k keyword) bool { return strings.EqualFold(k.name, word) })
	if i < 0 {
		return keyword{}, false
	}
	return s.keywords[i], true
}

func (s *scope) names() []string {
	names := make([]string, len(s.keywords))
	for i, k := range s.keywords {
		names[i] = k.name
	}
	return names
}

// findKeyword looks in every scope. The scope is nil for an unknown word.
func findKeyword(word string) (keyword, *scope) {
	for _, s := range allScopes() {
		if k, ok := s.find(word); ok {
			return k, s
		}
	}
	return keyword{}, nil
}

// obsoleteKeyword is a keyword of older olsrd releases or of their forks.
type obsoleteKeyword struct {
	name, lost string
	// cutsOffIPv6 marks a keyword without which IPv6 neighbours may not hear us.
	cutsOffIPv6 bool
}

var obsoleteKeywords = []obsoleteKeyword{
	{"LinkQualityWinSize", "link quality is averaged as LinkQualityAlgorithm and LinkQualityAging say", false},
	{"LinkQualityDijkstraLimit", "routes are worked out on every change, so nothing is lost", false},
	{"DijkstraBinaryHeap", "it tuned olsrd's route search, so nothing is lost", false},
	{"Ip6AddrType", "the interface's IPv6 address is chosen without it; choose one with IPv6Src", false},
	{"Ip6MulticastSite", "packets go to ff02::6d; write IPv6Multicast with the group that the neighbours use", true},
	{"Ip6MulticastGlobal", "packets go to ff02::6d; write IPv6Multicast with the group that the neighbours use", true},
}

func findObsolete(word string) (obsoleteKeyword, bool) {
	i := slices.IndexFunc(obsoleteKeywords, func(k obsoleteKeyword) bool { return strings.EqualFold(k.name, word) })
	if i < 0 {
		return obsoleteKeyword{}, false
	}
	return obsoleteKeywords[i], true
}

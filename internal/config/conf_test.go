package config

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/wire"
)

const wlan0 = "\nInterface \"wlan0\" {}\n"

func TestConfQuirks(t *testing.T) {
	for _, c := range []struct {
		name, conf, yaml string
		warnings         []string
	}{
		{"defaults reach interfaces that came before them",
			`Interface "a" "b" { HelloInterval 1.0 } InterfaceDefaults { HelloInterval 3.0 TcInterval 4.0 } Interface "c" {}`,
			`olsr: {interface_defaults: {hello: {interval: 3s}, tc: {interval: 4s}},
			  interfaces: [{name: a, hello: {interval: 1s}}, {name: b, hello: {interval: 1s}}, c]}`, nil},
		{"an interface named again keeps its settings and goes last",
			`Interface "a" "b" { Mode "ether" } Interface "a" { Weight 0 }`,
			`olsr: {interfaces: [{name: b, mode: ether}, {name: a, mode: ether, weight: 0}]}`, nil},
		{"a second InterfaceDefaults replaces the first",
			"InterfaceDefaults { Weight 3 }\nInterfaceDefaults { Mode \"silent\" }" + wlan0,
			`olsr: {interface_defaults: {mode: silent}, interfaces: wlan0}`, []string{"f:1: warning: InterfaceDefaults: replaced"}},
		{"a zero address undoes the default",
			`InterfaceDefaults { Ip4Broadcast 255.255.255.255 } Interface "a" { Ip4Broadcast 0.0.0.0 IPv6Src 0::/0 }`,
			`olsr: {interface_defaults: {ipv4_broadcast: 255.255.255.255}, interfaces: {name: a, ipv4_broadcast: ""}}`, nil},
		{"multipliers merge by neighbour",
			`InterfaceDefaults { LinkQualityMult default 0.5 LinkQualityMult 10.0.0.1 0.1 }
			 Interface "a" { LinkQualityMult 10.0.0.1 0.2 LinkQualityMult 10.0.0.1 0.3 }`,
			`olsr: {interface_defaults: {link_quality_multipliers: {default: 0.5, 10.0.0.1: 0.1}},
			  interfaces: {name: a, link_quality_multipliers: {10.0.0.1: 0.2}}}`, []string{`f:2: warning: LinkQualityMult "10.0.0.1 0.3": ignored`}},
		{"of two multipliers in InterfaceDefaults, the other one holds",
			`InterfaceDefaults { LinkQualityMult default 0.5 LinkQualityMult default 0.6 LinkQualityMult 10.0.0.1 0.1 LinkQualityMult 10.0.0.1 0.2 }` + wlan0,
			`olsr: {interface_defaults: {link_quality_multipliers: {default: 0.5, 10.0.0.1: 0.2}}, interfaces: wlan0}`,
			[]string{`f:1: warning: LinkQualityMult "default 0.6": ignored`}},
		{"a neighbour keeps the factor of an interface's first block",
			`Interface "a" { LinkQualityMult 10.0.0.1 0.1 LinkQualityMult default 0.5 } Interface "a" "b" { LinkQualityMult 10.0.0.1 0.2 LinkQualityMult default 0.6 }`,
			`olsr: {interfaces: [{name: a, link_quality_multipliers: {10.0.0.1: 0.1, default: 0.6}},
			  {name: b, link_quality_multipliers: {10.0.0.1: 0.2, default: 0.6}}]}`, []string{`f:1: warning: LinkQualityMult "10.0.0.1 0.2": ignored`}},
		{"a value needs no space before it", `IpVersion6 AllowNoIntno Interface "a" { HelloInterval1.5 }`,
			`olsr6: {allow_no_interfaces: no, interfaces: {name: a, hello: {interval: 1.5s}}}`, nil},
		{"a priority has 31 bits", `RtTableDefault 112 RtTableDefaultPriority 2147483647` + wlan0,
			`olsr: {routes: {default_table: 112, default_priority: 2147483647}, interfaces: wlan0}`, nil},
		{"a plugin named again goes last", `LoadPlugin "x" {PlParam "a" "1"} LoadPlugin "y" {} LoadPlugin "x" {PlParam "b" "2"}` + wlan0,
			`olsr: {plugins: {y: {}, x: {a: "1", b: "2"}}, interfaces: wlan0}`, nil},
		{"numbers are read as C reads them", `TosValue 0x10 MprCoverage 010` + wlan0,
			`olsr: {tos: 16, mpr_coverage: 8, interfaces: wlan0}`, nil},
		{"a table keeps 8 bits", `RtTable 300 RtTableDefault auto` + wlan0,
			`olsr: {routes: {table: 44}, interfaces: wlan0}`, []string{`f:1: warning: RtTable "300": read as 44`}},
		{"RtProto 1 is 0", `RtProto 1` + wlan0, `olsr: {routes: {protocol: 0}, interfaces: wlan0}`, nil},
		{"RtProto 0 is boot", `RtProto 0` + wlan0, `olsr: {routes: {protocol: 3}, interfaces: wlan0}`, nil},
		{"SmartGateway counts its priorities on", `SmartGateway yes RtTableTunnelPriority 40000` + wlan0,
			`olsr: {interfaces: wlan0, smart_gateway: {enabled: yes}, routes: {default_table: 223, tunnel_table: 224,
			  priority: none, default_olsr_priority: 32776, tunnel_priority: 40000, default_priority: 40010}}`, nil},
		{"Hna6 before IpVersion 6 is skipped", "Hna6 { fd00:: 8 }\nIpVersion 6 Hna6 { fd01::/16 ::ffff:0:0 96 }" + wlan0,
			`olsr6: {hna: ["fd01::/16", "::ffff:0.0.0.0/96"], interfaces: wlan0}`, []string{`f:1: warning: Hna6 "fd00:: 8": not announced`}},
		{"a mode in another case is mesh", `Interface "a" { Mode "Ether" }`,
			`olsr: {interfaces: a}`, []string{`f:1: warning: Mode "Ether": read as "mesh"`}},
		{"a semicolon starts no comment", ";Willingness 7\nwe use mesh mode here\nAllowNoInt: no" + wlan0,
			`olsr: {willingness: 7, allow_no_interfaces: no, interfaces: wlan0}`,
			[]string{`f:1: warning: the character ";"`, `f:2: warning: "we use mesh mode here" is no setting`}},
		{"case, quotes and decimal points are free",
			`LinkQualityAlgorithm ETX_FFETH SRCIPROUTES True interface "a" { hellointerval 3 }`,
			`olsr: {link_quality: {algorithm: etx_ffeth}, routes: {source_ip: yes}, interfaces: {name: a, hello: {interval: 3s}}}`, nil},
		{"blocks of one plugin join",
			`LoadPlugin "/lib/olsrd_x.so.1"{PlParam "A" "#1"} LoadPlugin "olsrd_x.dll" {PlParam "b" "" PlParam "a" "null"}` + wlan0,
			`olsr: {plugins: {/lib/olsrd_x.so.1: [{a: "#1", b: ""}, {a: "null"}]}, interfaces: wlan0}`, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			cfg, warnings := files{"f": c.conf}.mustLoad(t, "f")
			wantSame(t, cfg, strings.ReplaceAll(c.yaml, "\t", ""))
			wantWarnings(t, warnings, c.warnings...)
			wantRoundTrip(t, cfg)
		})
	}
}

func TestConfErrors(t *testing.T) {
	wantErrors(t, map[string]string{
		"":                                       "f: the file holds no setting",
		"Dear diary\n":                           "f: the file holds no setting",
		"\nWilingness 3":                         `f:2: unknown keyword "Wilingness"; the nearest known one is Willingness`,
		"Interfase\n{\n}":                        `f:1: unknown keyword "Interfase"; the nearest known one is Interface`,
		"Willingness 8":                          `f:1: Willingness "8": want 0 to 7`,
		"Willingness 800":                        `f:1: Willingness "800": want 0 to 7`,
		"Willingness\nTosValue 16":               "f:1: Willingness: a value is missing",
		"Willingness 3 4":                        `f:1: found "4" where a keyword should be`,
		"TosValue 17":                            `f:1: TosValue "17": the two lowest bits`,
		"IpVersion 5":                            `f:1: IpVersion "5": want 4 or 6`,
		"LinkQualityLevel 1":                     `f:1: LinkQualityLevel "1": want one of 0, 2`,
		`LinkQualityAlgorithm "etx"`:             `f:1: LinkQualityAlgorithm "etx": want one of etx_ff, `,
		"LinkQualityAging 2.0":                   `f:1: LinkQualityAging "2.0": want 0.01 to 1`,
		"UseHysteresis yes":                      `f:1: UseHysteresis "yes": hysteresis needs link quality level 0`,
		"AllowNoInt maybe":                       `f:1: AllowNoInt "maybe": want yes or no`,
		"AllowNoInt no":                          `f:1: AllowNoInt "no": no interface is configured`,
		"MainIp fd00::1":                         `f:1: MainIp "fd00::1": want an IPv4 address`,
		"MainIp 10.0.0.256":                      `f:1: MainIp "10.0.0.256": want an IP address`,
		"IpVersion 6\nSrcIpRoutes yes":           `f:2: SrcIpRoutes "yes": works only with IPv4`,
		"Hna4 {\n10.0.0.1 255.0.0.0\n}":          `f:2: Hna4 "10.0.0.1 255.0.0.0": not a network address; its network is 10.0.0.0/8`,
		"Hna4 {\n10.0.0.0 255.0.255.0\n}":        `f:2: Hna4 "10.0.0.0 255.0.255.0": 255.0.255.0 is not a netmask`,
		"Hna4 {\n10.0.0.0/33\n}":                 `f:2: Hna4 "10.0.0.0 33": want a prefix length of 0 to 32`,
		"Hna4 {\n10.0.0.0\n}":                    `f:2: Hna4 "10.0.0.0": a netmask or prefix length is missing`,
		"\nHna4 {\n":                             "f:2: Hna4: the block is never closed",
		"Interface wlan0 {}":                     "f:1: Interface: want the interfaces' names in double quotes",
		"Interface \"a {\n}\nInterface \"b\" {}": "f:1: a quote is opened and not closed",
		"Interface \"a\" {\nWillingness 3":       "f:2: Willingness belongs outside any block",
		"HelloInterval 2.0":                      "f:1: HelloInterval belongs in an Interface",
		"Interface \"a\" {\nTcInterval 400.0 }":  `f:2: TcInterval "400.0": on "a" the interval, 6m40s, is longer than the validity, 5m0s`,
		"InterfaceDefaults {\nTcInterval 0.0 }":  `f:2: TcInterval "0.0": want an interval of at least 10ms`,
		"MinTCVTime 5.0" + wlan0:                 `f:1: MinTCVTime "5.0": needs a TC validity of at least 128`,
		"RtTablePriority 100":                    `f:1: RtTablePriority "100": table 254 is the kernel's own`,
		"SmartGatewaySpeed 0 5":                  `f:1: SmartGatewaySpeed "0": want 1kbit to 320Gbit`,
		"SmartGatewayThreshold 5":                `f:1: SmartGatewayThreshold "5": want 0, or 10 to 100`,

		"SmartGateway yes\nRtTableTunnelPriority 2147483647":           `f:2: RtTableTunnelPriority "2147483647": the rule's priority, `,
		"SmartGateway yes\nRtTableTunnelPriority 5":                    `f:2: RtTableTunnelPriority "5": the rule's priority, 5, must be above`,
		"Interface \"a\" {\nLinkQualityMult default 1.5 }":             `f:2: LinkQualityMult "default 1.5": want a factor of 0 to 1`,
		"Interface \"a\" {\nLinkQualityMult fd00::1 0.5 }":             `f:2: LinkQualityMult "fd00::1 0.5": want an IPv4 address`,
		"LoadPlugin \"x\" {\nPlParam \"port\" 80 }":                    `f:2: PlParam "port": want text in double quotes`,
		"IpVersion 6 Interface \"a\" {\nIp6MulticastSite ff05::15 \n}": "f:2: Ip6MulticastSite is obsolete, and without it packets go to",
		strings.Repeat("#", maxFileSize+1):                             "f: file is too large",
	})
}

func TestCoreSettings(t *testing.T) {
	addr := netip.MustParseAddr
	if diff := cmp.Diff(olsr.DefaultConfig(), DefaultInstance(false).Router(), sameSettings); diff != "" {
		t.Errorf("the defaults differ from the core's:\n%s", diff)
	}
	cfg, _ := files{"f": `MainIp 10.0.0.1 LinkQualityLevel 0 UseHysteresis yes HystThrHigh 0.9 LinkQualityFishEye 0
		Willingness 6 TcRedundancy 1 MprCoverage 2 NatThreshold 0.5 MinTCVTime 9.0 LinkQualityAging 0.1
		SmartGateway yes SmartGatewaySpeed 100 2000 SmartGatewayUplinkNAT no Hna4 { 0.0.0.0/0 0.0.0.0 0.0.0.0 }
		InterfaceDefaults { TcInterval 1.0 }
		Interface "a" { Mode "ether" Weight 0 LinkQualityMult default 0.5 LinkQualityMult 10.0.0.2 0.0 } Interface "b" {}`}.mustLoad(t, "f")
	want := olsr.DefaultConfig()
	want.MainAddr, want.Metric, want.Fisheye, want.Aging = addr("10.0.0.1"), olsr.MetricHopCount, false, 0.1
	want.Hysteresis = &olsr.Hysteresis{Scaling: 0.5, High: 0.9, Low: 0.3}
	want.Willingness, want.TCRedundancy, want.MPRCoverage, want.NATThreshold, want.MinTCValidity = 6, 1, 2, 0.5, 9*time.Second
	want.SmartGateway, want.Gateway = true, &wire.Gateway{IPv4: true, Uplink: 100, Downlink: 2000}
	want.HNA = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")}
	if diff := cmp.Diff(want, cfg.OLSR.Router(), sameSettings); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}

	a, b := olsr.DefaultInterface("a", addr("10.0.0.1")), olsr.DefaultInterface("b", addr("10.0.0.1"))
	a.TC.Interval, b.TC.Interval = time.Second, time.Second
	a.Mode, a.Multipliers, b.Weight = olsr.ModeEther, map[netip.Addr]float64{{}: 0.5}, 1
	for i, want := range []olsr.Interface{a, b} {
		if diff := cmp.Diff(want, cfg.OLSR.Interfaces[i].OLSR(want.Addr, 1500, true), sameSettings); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
	}
}

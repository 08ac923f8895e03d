package config

import (
	"reflect"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// CompatibilityRows returns the status and YAML key in docs/compatibility.md of
// each name of one kind. It is exported for the test of the plugins' rows.
func CompatibilityRows(t *testing.T, kinds ...string) map[string][2]string {
	rows := map[string][2]string{}
	for line := range strings.Lines(readDoc(t, "compatibility.md")) {
		cells := strings.Split(strings.ReplaceAll(line, "`", ""), " | ")
		for _, kind := range kinds {
			if len(cells) >= 4 && cells[1] == kind {
				rows[strings.TrimPrefix(cells[0], "| ")] = [2]string{cells[2], strings.Trim(cells[3], " |\n")}
			}
		}
	}
	return rows
}

// samples holds arguments that are not the default. A whole file has the keyword in it.
var samples = map[string]string{
	"DebugLevel": "2", "IpVersion": "6", "AllowNoInt": "no", "MainIp": "10.0.0.1", "OlsrPort": "699", "TosValue": "16",
	"LockFile": `"/l"`, "SetIpForward": "no", "Hna4": "{ 10.0.0.0/8 }", "Hna6": "IpVersion 6 Hna6 { fd00::/8 }",
	"Interface": `"b" {}`, "InterfaceDefaults": "{ Weight 1 }", "LoadPlugin": `"txtinfo" {}`, "IpcConnect": "{ MaxConnections 1 }",
	"Willingness": "1", "TcRedundancy": "1", "MprCoverage": "1", "NatThreshold": "0.5",
	"MinTCVTime":       "InterfaceDefaults { TcInterval 1.0 } MinTCVTime 9.0",
	"LinkQualityLevel": "0", "LinkQualityAlgorithm": `"etx_fpm"`, "LinkQualityAging": "0.5", "LinkQualityFishEye": "0",
	"UseHysteresis": "LinkQualityLevel 0 UseHysteresis yes", "HystScaling": "0.4", "HystThrHigh": "0.9", "HystThrLow": "0.1",
	"RtProto": "9", "RtTable": "9", "RtTableDefault": "9", "RtTableTunnel": "SmartGateway yes RtTableTunnel 9",
	"RtTablePriority": "RtTable 9 RtTablePriority 9", "RtTableDefaultOlsrPriority": "RtTableDefault 9 RtTableDefaultOlsrPriority 9",
	"RtTableTunnelPriority":  "SmartGateway yes RtTableTunnelPriority 40000",
	"RtTableDefaultPriority": "RtTableDefault 9 RtTableDefaultPriority 9",
	"FIBMetric":              `"approx"`, "FIBMetricDefault": "9", "SrcIpRoutes": "yes",
	"SmartGateway": "yes", "SmartGatewayAllowNAT": "no", "SmartGatewayPeriod": "2000", "SmartGatewayStableCount": "2",
	"SmartGatewayThreshold": "50", "SmartGatewayWeightExitLinkUp": "2", "SmartGatewayWeightExitLinkDown": "2",
	"SmartGatewayWeightEtx": "2", "SmartGatewayDividerEtx": "2", "SmartGatewayMaxCostMaxEtx": "2",
	"SmartGatewayUplink": `SmartGateway yes SmartGatewayUplink "none"`, "SmartGatewayUplinkNAT": "no", "SmartGatewaySpeed": "1 2",
	"SmartGatewayPrefix": "fd00::/48", "SmartGatewayAlwaysRemoveServerTunnel": "yes", "SmartGatewayUseCount": "2",
	"SmartGatewayTakeDownPercentage": "2", "SmartGatewayInstanceId": `"x"`, "SmartGatewayPolicyRoutingScript": `"x"`,
	"SmartGatewayEgressInterfaces": `"x" "y"`, "SmartGatewayEgressFile": `"x"`, "SmartGatewayEgressFilePeriod": "2000",
	"SmartGatewayStatusFile": `"x"`, "SmartGatewayTablesOffset": "2", "SmartGatewayRulesOffset": "2",
	"Pollrate": "0.1", "NicChgsPollInt": "3.0", "ClearScreen": "yes", "UseNiit": "yes",

	"Mode": `"ether"`, "Weight": "0", "Ip4Broadcast": "10.0.0.1", "IPv4Broadcast": "10.0.0.1", "IPv4Multicast": "224.0.0.109",
	"IPv6Multicast": "ff02::1", "IPv4Src": "10.0.0.1", "IPv6Src": "fd00::1", "HelloInterval": "9.0", "HelloValidityTime": "9.0",
	"TcInterval": "9.0", "TcValidityTime": "9.0", "MidInterval": "9.0", "MidValidityTime": "9.0", "HnaInterval": "9.0",
	"HnaValidityTime": "9.0", "LinkQualityMult": "default 0.5", "AutoDetectChanges": "no",
	"MaxConnections": "1", "Host": "127.0.0.1 MaxConnections 1", "Net": "10.0.0.0/8 MaxConnections 1", "PlParam": `"a" "b"`,

	"-f": "DIR/other", "-i": "b", "-pidfile": "/p", "-hemu": "10.0.0.1", "-d": "2", "-lql": "0", "-lqa": "0.5", "-lqnt": "0.5",
	"-T": "0.1", "-bcast": "10.0.0.1 -i wlan0", "-multi": "ff02::1 -i wlan0", "-hint": "9 -i wlan0", "-tcint": "9 -i wlan0",
	"-midint": "9 -i wlan0", "-hnaint": "9 -i wlan0", "-lqw": "10",
}

// observe says what loading makes of a setting, in the words of the table.
func observe(t *testing.T, conf string, args ...string) string {
	const base = `LoadPlugin "x" {}` + wlan0
	fs := files{"base": base, "f": base + conf, "other": "Willingness 1"}
	before, _ := fs.mustLoad(t, "base")
	cfg, warnings, err := fs.load(t, "f", args...)
	switch {
	case err != nil:
		return "refused"
	case len(warnings) == 1:
		return "ignored"
	case len(warnings) > 1 || cmp.Equal(before, cfg, sameSettings):
		return "unheard"
	}
	cfg.Foreground = false // a flag with no key
	wantRoundTrip(t, cfg)
	return "works"
}

func TestTableOfKeywordsIsTrue(t *testing.T) {
	got := map[string][2]string{}
	for s, opening := range map[*scope]string{
		&topScope: "", &interfaceScope: `Interface "wlan0" {`, &ipcScope: "IpcConnect {", &pluginScope: `LoadPlugin "x" {`,
	} {
		for _, k := range s.keywords {
			conf := samples[k.name]
			if !strings.Contains(conf, k.name+" ") {
				conf = k.name + " " + conf
			}
			if opening != "" {
				conf = opening + conf + "}"
			}
			got[k.name] = [2]string{observe(t, conf), k.key}
		}
	}
	for _, k := range obsoleteKeywords {
		got[k.name] = [2]string{observe(t, "IpVersion 6\n"+k.name+" 1")}
	}
	if diff := cmp.Diff(CompatibilityRows(t, "keyword", "interface"), got); diff != "" {
		t.Errorf("(-table +program):\n%s", diff)
	}
}

func TestTableOfFlagsIsTrue(t *testing.T) {
	got := map[string][2]string{}
	for _, f := range flags {
		status := observe(t, "", strings.Fields(f.name+" "+samples[f.name])...)
		if cmd, err := ParseArgs([]string{"olsrd", f.name}); err == nil && (cmd.Help || cmd.Version) {
			status = "works"
		}
		got[f.name] = [2]string{status, f.key + f.interfaceKey}
		if status == "works" && !strings.Contains(Usage, " "+f.name) {
			t.Errorf("the usage lacks %s", f.name)
		}
	}
	if diff := cmp.Diff(CompatibilityRows(t, "flag"), got); diff != "" {
		t.Errorf("(-table +program):\n%s", diff)
	}
}

func TestEveryKeyIsDocumented(t *testing.T) {
	doc := readDoc(t, "configuration.md")
	var visit func(reflect.Type, string)
	visit = func(typ reflect.Type, path string) {
		for f := range fields(reflect.New(typ).Elem()) {
			switch key, typ := join(path, f.key), f.value.Type(); {
			case typ.Kind() == reflect.Pointer && path == "", typ == reflect.TypeFor[Interface]():
				if typ.Kind() == reflect.Pointer {
					typ = typ.Elem()
				}
				visit(typ, "")
			case isSection(typ):
				visit(typ, key)
			case !strings.Contains(doc, "`"+key+"`"):
				t.Errorf("docs/configuration.md lacks `%s`", key)
			}
		}
	}
	visit(reflect.TypeFor[Config](), "")
}

func TestDocumentedDefaultsAreTrue(t *testing.T) {
	checked := 0
	for line := range strings.Lines(readDoc(t, "configuration.md")) {
		cells := strings.Split(strings.ReplaceAll(strings.TrimPrefix(line, "| "), "`", ""), " | ")
		if len(cells) < 3 {
			continue
		}
		keys, values := strings.Split(cells[0], ", "), strings.Split(cells[1], ", ")
		for i, key := range keys {
			f, ok := documentedField(key)
			if !ok {
				continue
			}
			// A default that is told in words does not parse, or is the empty string.
			stated := reflect.New(f.value.Type()).Elem()
			if setScalar(stated, values[min(i, len(values)-1)]) != nil || f.value.Kind() == reflect.String && f.value.IsZero() {
				continue
			}
			if checked++; !stated.Equal(f.value) {
				t.Errorf("%s: the manual says %v, the program %v", key, stated, f.value)
			}
		}
	}
	if checked < 50 {
		t.Errorf("only %d defaults were found in the manual", checked)
	}
}

func documentedField(key string) (field, bool) {
	in := DefaultInstance(false)
	if f, ok := fieldAt(&in.InterfaceDefaults, key); ok {
		return f, true
	}
	return fieldAt(in, key)
}

package config

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"
)

func TestYAML(t *testing.T) {
	cfg, warnings := files{"f": `---
version: 1
olsr:
  interfaces: [wlan0, {name: eth0, <<: &cable {mode: Ether, weight: 2}}, {name: eth1, <<: *cable, weight: 3}]
  probe_interval: off
  state_file: ""
  plugins:
    jsoninfo: {Port: 9090, accept: [a, b]}
    txtinfo:
olsr6: {interfaces: wlan0, min_tc_validity: 0}
sdn: {control_subnet: 10.0.0.0/16}
gateway: {uplink: eth9, capacity: 1.5 Mbit/s}
controller:
`}.mustLoad(t, "f")
	wantWarnings(t, warnings)
	in, eth1 := cfg.OLSR, cfg.OLSR.Interfaces[2]
	for name, ok := range map[string]bool{
		"merge key":  eth1.Mode == "ether" && eth1.Weight == 3 && eth1.Hello.Interval == 2*time.Second,
		"off":        in.ProbeInterval == 0 && in.StateFile == "",
		"plugins":    in.Plugins[0].Params[0].Key == "port" && in.Plugins[0].Params[2].Value == "b" && in.Plugins[1].Name == "txtinfo",
		"position":   in.Plugins[0].Params[2].Pos.Line == 8,
		"IPv6":       cfg.OLSR6.IPv6 && cfg.OLSR6.ProbeInterval > 0 && strings.Contains(cfg.OLSR6.StateFile, "ipv6"),
		"sdn":        cfg.SDN.ControlSubnet == netip.MustParsePrefix("10.0.0.0/16") && cfg.SDN.Identity == "/etc/olsdn/identity",
		"rate":       cfg.Gateway.Capacity == 1500*Kbit,
		"controller": cfg.Controller.GatewayPolicy == DefaultController().GatewayPolicy,
	} {
		if !ok {
			t.Errorf("%s: not as written", name)
		}
	}
	wantRoundTrip(t, cfg)
}

func TestYAMLImport(t *testing.T) {
	cfg, _ := files{
		"conf": `Willingness 1 TosValue 16 Hna4 { 10.1.0.0/16 } InterfaceDefaults { HelloInterval 3.0 }
			Interface "a" { Mode "ether" } Interface "b" { TcInterval 7.0 }
			LoadPlugin "olsrd_txtinfo.so.1.1" { PlParam "port" "1" PlParam "accept" "0.0.0.0" }`,
		"f": `
olsr:
  willingness: 2
  import: conf
  hna: [10.2.0.0/16]
  interface_defaults: {tc: {interval: 9s}}
  interfaces: [c, {name: a, weight: 4}]
  plugins: {txtinfo: {port: 2}}`}.mustLoad(t, "f")
	wantSame(t, cfg, `
olsr:
  willingness: 2
  tos: 16
  hna: [10.1.0.0/16, 10.2.0.0/16]
  interface_defaults: {hello: {interval: 3s}, tc: {interval: 9s}}
  interfaces: [{name: a, mode: ether, weight: 4}, {name: b, tc: {interval: 7s}}, c]
  plugins: {olsrd_txtinfo.so.1.1: {accept: 0.0.0.0, port: 2}}`)

	_, _, err := files{"conf": "\nWillingness 9", "f": "olsr: {import: conf}"}.load(t, "f")
	if err == nil || !strings.HasPrefix(err.Error(), "conf:2: Willingness") {
		t.Errorf("a fault in the imported file: %v", err)
	}
	_, _, err = files{"conf": "IpVersion 6", "f": "olsr: {import: conf}"}.load(t, "f")
	if err == nil || !strings.Contains(err.Error(), "that file is for IPv6") {
		t.Errorf("the other family's file: %v", err)
	}
}

func TestYAMLErrors(t *testing.T) {
	var bomb strings.Builder
	bomb.WriteString("a0: &a0 [x, x]\n")
	for i := 1; i < 12; i++ {
		fmt.Fprintf(&bomb, "a%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 9))
	}
	wantErrors(t, map[string]string{
		"olsr:\n  interfases: [a]":                      `f:2: unknown key "olsr.interfases"; the nearest known key is olsr.interfaces`,
		"olsr:\nsdn:\n  subnet: 10.0.0.0/8":             `f:3: unknown key "sdn.subnet"; the nearest known key is sdn.control_subnet`,
		"olsr:\n  interfaces:\n  - nme: a":              `f:3: unknown key "olsr.interfaces.nme"; the nearest known key is olsr.interfaces.name`,
		"olsr:\n  MainIp: 10.0.0.1":                     `f:2: unknown key "olsr.MainIp"; olsrd's MainIp is written main_address`,
		"oslr:":                                         `f:1: unknown key "oslr"; the nearest known key is olsr`,
		"new: 1\nversion: 2":                            `f:2: version "2": this program reads version 1`,
		"olsr:\n  probe_interval: 5":                    `f:2: olsr.probe_interval "5": want a time`,
		"olsr:\n  probe_interval: 1us":                  `f:2: olsr.probe_interval "1us": want at least 10ms, or off`,
		"olsr:\n  willingness: -1":                      `f:2: olsr.willingness "-1": want 0 to 7`,
		"olsr:\n  willingness:":                         "f:2: olsr.willingness: a value is missing",
		"olsr:\n  willingness: [1]":                     "f:2: olsr.willingness: want a single value",
		"olsr:\n  hna: [10.0.0.1/8]":                    `f:2: olsr.hna "10.0.0.1/8": not a network address`,
		"olsr:\n  hna: ['fd00::/8']":                    `f:2: olsr.hna "fd00::/8": want an IPv4 network`,
		"olsr:\n  interfaces: {name: a, mode: x}":       `f:2: olsr.interfaces.mode "x": want one of mesh, `,
		"olsr:\n  interface_defaults: {mode: x}":        `f:2: olsr.interface_defaults.mode "x": want one of mesh, `,
		"olsr:\n  import: f":                            `f:2: olsr.import "f": only olsrd.conf and UCI`,
		"olsr:\n  import: gone":                         `f:2: olsr.import "gone": cannot read gone`,
		"olsr:\nsdn: {control_subnet: 10.0.0.1/8}":      `f:2: sdn.control_subnet "10.0.0.1/8": not a network address`,
		"olsr: yes":                                     `f:1: olsr "yes": want keys and values`,
		"olsr:\ngateway: {uplink: a, capacity: 20Mbps}": `f:2: gateway.capacity "20Mbps": want a rate`,
		"olsr:\ngateway:\n  capacity: 1Mbit":            "f:3: gateway.uplink is missing",
		"olsr:\n  port: 1\n  port: 2":                   `f:3: the key "port" is already given on line 2`,
		"olsr:\n\tport: 1":                              "f:2: not valid YAML: found character that cannot start any token; YAML is indented with spaces",
		"olsr:\n---\nolsr6:":                            "f:2: a second YAML document",
		"olsr: {lock_file: /l}\nolsr6: {lock_file: /l}": `f:2: olsr6.lock_file "/l": IPv4 and IPv6 each need`,
		"controller:":                                   "f: there is nothing to route",
		"olsr: &a {hna: *a}":                            "f:1: nested more than 32 deep",
		"olsr: " + strings.Repeat("[", 100_000):         "f:1: not valid YAML: exceeded max depth",
		bomb.String():                                   "f:1: more than 200000 values",
	})
}

func TestSectionsWithNoEffectWarn(t *testing.T) {
	_, warnings := files{"f": "olsr: {interfaces: a}\ngateway: {uplink: b}"}.mustLoad(t, "f")
	wantWarnings(t, warnings, "f:2: warning: gateway: has no effect without an sdn section")
	_, warnings = files{"f": "olsr6: {interfaces: a}\nsdn: {control_subnet: 10.0.0.0/16}"}.mustLoad(t, "f")
	wantWarnings(t, warnings, "f:2: warning: sdn: has no effect: its control_subnet is of an IP version that is not routed")
}

func TestTheKernelDatapathIsShunnedWhereBothIPVersionsShareAnInterface(t *testing.T) {
	for _, c := range []struct {
		six, sdn, want string
		warnings       []string
	}{
		{"c", "{}", "auto", nil},
		{"c", "{datapath: kernel}", "kernel", nil},
		{"b", "{}", "userspace", nil},
		{"b", "{datapath: kernel}", "kernel", []string{`f:3: warning: sdn.datapath "kernel": cuts the other IP version's OLSR off from b`}},
	} {
		cfg, warnings := files{"f": "olsr: {interfaces: [a, b]}\nolsr6: {interfaces: " + c.six + "}\nsdn: " + c.sdn}.mustLoad(t, "f")
		if wantWarnings(t, warnings, c.warnings...); cfg.SDNDatapath() != c.want {
			t.Errorf("%+v: got %s", c, cfg.SDNDatapath())
		}
	}
}

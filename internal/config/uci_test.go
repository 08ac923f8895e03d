package config

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const testNetwork = `
config interface lan
	option type bridge
	option ifname 'eth0 eth1'
config interface 'mesh'
	option device 'eth0.7'
	option proto 'static'
config interface alias
	option device '@mesh'
config interface wg
	option proto wireguard
config interface wan
	option device wan
	option proto 6in4
config interface radio
	option proto static
`

func TestUCI(t *testing.T) {
	cfg, warnings := files{"network": testNetwork, "system": "config system\noption hostname roof\noption latlon '52.5,13.4'", "olsrd": `package olsrd
config olsrd 'main'
	option Willingness 1; option Willingness "5" # the last one holds
	option SrcIpRoutes '1'
	option RtTable auto
	option LockFile '/a/b'
	option SmartGatewaySpeed '100 200'
config Hna4
	option netaddr 10.1.0.0
	option netmask 255.255.0.0
config Hna4
	option ignore yes
	option netaddr 10.2.0.0
	option netmask 255.255.0.0
config LoadPlugin
	option library olsrd_nameservice
	option hosts_file /tmp/hosts
	option hosts '10.0.0.1 a 10.0.0.2 b'
	list service 'http://a:80|tcp|A cam'
	list service 'http://a:80|tcp|Bob'\''s'
config LoadPlugin
	option library olsrd_dyn_gw.so.0.5
	option HNA '0.0.0.0 0.0.0.0'
	list Ping 192.0.2.1
config InterfaceDefaults
	option Ip4Broadcast 255.255.255.255
config Interface
	option interface 'lan radio'
	option speed 4
	option LinkQualityMult '10.0.0.1 0.5 default 0.9'
config Interface
	list interface alias
	list interface wg
	list interface wan
	option speed 1
config procd
	option respawn_retry 0
`}.mustLoad(t, "olsrd")
	const fastest = "hello: {interval: 1s, validity: 25s}, tc: {interval: 1s, validity: 100s}, " +
		"mid: {interval: 5s, validity: 100s}, hna: {interval: 2s, validity: 25s}"
	wantSame(t, cfg, `
olsr:
  debug_level: 0
  willingness: 5
  routes: {source_ip: true}
  lock_file: /a/b
  smart_gateway: {speed_up: 100kbit, speed_down: 200kbit}
  hna: 10.1.0.0/16
  plugins:
    olsrd_nameservice: {name: roof, lat: 52.5, lon: 13.4, 10.0.0.1: a, 10.0.0.2: b, hosts-file: /tmp/hosts,
      service: "http://a:80|tcp|A cam"}
    olsrd_dyn_gw.so.0.5: {ping: 192.0.2.1, hna: 0.0.0.0 0.0.0.0}
  interface_defaults: {ipv4_broadcast: 255.255.255.255}
  interfaces:
    - name: br-lan
      hello: {interval: 3s, validity: 100s}
      tc: {interval: 2s, validity: 400s}
      mid: {interval: 20s, validity: 400s}
      hna: {interval: 8s, validity: 100s}
      link_quality_multipliers: {10.0.0.1: 0.5, default: 0.9}
    - {name: eth0.7, `+fastest+`}
    - {name: wg, `+fastest+`}
`)
	wantWarnings(t, warnings, `olsrd:20: warning: service "http://a:80|tcp|Bob's": skipped`,
		`olsrd:28: warning: interface "radio" is left out`, `olsrd:32: warning: interface "wan" is left out`)
	if got := cfg.OLSR.Unresolved; !slices.Equal(got, []string{"radio", "wan"}) {
		t.Errorf("unresolved: %v", got)
	}
	wantRoundTrip(t, cfg)
}

func TestUCIForBothFamilies(t *testing.T) {
	cfg, warnings := files{"network": testNetwork, "olsrd": `
config olsrd
	option IpVersion 6and4
	option MainIp 10.0.0.1
config Hna6
	option netaddr fd00::
	option prefix 8
config Hna4
	option netaddr 10.0.0.0
	option netmask 255.0.0.0
config LoadPlugin
	option library olsrd_txtinfo
	option accept 0.0.0.0
config LoadPlugin
	option library olsrd_watchdog
	option file /tmp/w
config Interface
	option interface wg
	list LinkQualityMult 'fd00::1 0.5'
`}.mustLoad(t, "olsrd")
	wantSame(t, cfg, `
olsr: {debug_level: 0, main_address: 10.0.0.1, hna: 10.0.0.0/8, interfaces: wg,
  plugins: {olsrd_txtinfo: {accept: 0.0.0.0}, olsrd_watchdog: {file: /tmp/w}}}
olsr6: {debug_level: 0, hna: "fd00::/8", interfaces: {name: wg, link_quality_multipliers: {"fd00::1": 0.5}},
  plugins: {olsrd_txtinfo: {ipv6only: yes}, olsrd_watchdog: {file: /tmp/w.ipv6}}}`)
	wantWarnings(t, warnings)
}

func TestUCIConfigFile(t *testing.T) {
	const uci = "config olsrd\noption config_file conf\noption Willingness 1\n"
	cfg, _ := files{"u": uci, "conf": "TosValue 16" + wlan0}.mustLoad(t, "u")
	wantSame(t, cfg, "olsr: {tos: 16, interfaces: wlan0}")
}

func TestUCITakesTheGivenResolver(t *testing.T) {
	file := filepath.Join(t.TempDir(), "olsrd")
	if err := os.WriteFile(file, []byte("config Interface\noption interface 'up down'"), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, warnings, err := (&Command{Files: []string{file}, Resolve: func(logical string) (string, error) {
		if logical == "up" {
			return "phy0-mesh0", nil
		}
		return "", errors.New("pending")
	}}).Load()
	if err != nil || len(warnings) != 1 || !strings.HasSuffix(warnings[0].Text, "pending") {
		t.Fatal(warnings, err)
	}
	wantSame(t, cfg, "olsr: {debug_level: 0, interfaces: phy0-mesh0}")
}

func TestUCIErrors(t *testing.T) {
	wantErrors(t, map[string]string{
		"config olsrd\noption Willingness 9":                      `f:2: Willingness "9": want 0 to 7`,
		"config olsrd\noption Wilingness 1":                       `f:2: unknown option "Wilingness"; the nearest known one is Willingness`,
		"config olsrd\noptoin a b":                                `f:2: unknown UCI command "optoin"; the nearest known one is option`,
		"config olsrd\noption a 'b\n":                             "f:2: a quote is opened and never closed",
		"config olsrd\noption SmartGatewaySpeed 1 2":              `f:2: option "SmartGatewaySpeed": too many values`,
		"config olsrd\noption config_file gone":                   `f:2: config_file "gone": cannot read gone: no such file`,
		"config olsrd\noption config_file f":                      `f:2: config_file "f": want an olsrd.conf`,
		"config interface lan":                                    "f:1: a UCI file, but not olsrd's",
		"config Hna4\noption netaddr 10.0.0.1\noption netmask 8 ": `f:2: Hna4 "10.0.0.1 8": not a network address`,
	})
}

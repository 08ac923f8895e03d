package config

import "testing"

func TestTheOwnersAndTheRoutersKeys(t *testing.T) {
	const mesh = "olsr: {interfaces: a}\n"
	cfg, warnings := files{"f": mesh + "gateway: {uplink: b, nat: yes, cap: 2Mbit, upload_cap: 1Mbit, backup_only: yes}"}.mustLoad(t, "f")
	wantWarnings(t, warnings, `f:2: warning: gateway.backup_only "yes": has no effect without an sdn section`)
	wantRoundTrip(t, cfg)
	_, warnings = files{"f": mesh + "sdn: {control_subnet: 10.0.0.0/16, block_gateways: 192.0.2.1}"}.mustLoad(t, "f")
	wantWarnings(t, warnings, "f:2: warning: sdn.block_gateways: 192.0.2.1 is outside sdn.control_subnet")
	wantErrors(t, map[string]string{
		mesh + "gateway: {uplink: b, upload_cap: 1kbit}":                                                `f:2: gateway.upload_cap "1kbit": want at least`,
		mesh + "gateway: {uplink: a, nat: yes}":                                                         `f:2: gateway.uplink "a": is also a mesh interface`,
		mesh + "gateway: {uplink: b/c, cap: 1Mbit}":                                                     `f:2: gateway.uplink "b/c": not the name`,
		mesh + "sdn: {control_subnet: 10.0.0.0/16, block_gateways: 10.0.0.1, allow_gateways: 10.0.0.1}": `f:2: sdn.allow_gateways: 10.0.0.1 is in sdn.block_gateways too`,
	})
}

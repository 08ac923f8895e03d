package config

import (
	"net/netip"
	"testing"
)

func TestExternalController(t *testing.T) {
	const file = "olsr: {interfaces: a}\nsdn:\n  control_subnet: 10.0.0.0/16\n  external_controller: "
	for text, want := range map[string]OpenFlowTarget{
		"tcp:10.0.0.9":       {Addr: netip.MustParseAddrPort("10.0.0.9:6653")},
		"SSL:192.0.2.1:6633": {Addr: netip.MustParseAddrPort("192.0.2.1:6633"), TLS: true},
	} {
		cfg, _ := files{"f": file + text}.mustLoad(t, "f")
		if got := cfg.SDN.ExternalController; got != want {
			t.Errorf("%s is read as %v", text, got)
		}
		wantRoundTrip(t, cfg)
	}
	faults := map[string]string{
		"olsr:\nsdn: {external_controller: 'tcp:10.0.0.9'}":  `f:2: sdn.external_controller "tcp:10.0.0.9": set sdn.control_subnet too`,
		"olsr6:\nsdn: {external_controller: 'tcp:10.0.0.9'}": `f:2: sdn.external_controller "tcp:10.0.0.9": only an IPv4 mesh`,
		file + "tcp:10.0.0.9\n  local_controller: 10.0.0.8":  `f:5: sdn.local_controller "10.0.0.8": a router with sdn.external_controller`,
	}
	for _, text := range []string{"10.0.0.9", "ptcp:6653", "tcp:host", "tcp:10.0.0.9:0", "tcp:10.0.0.9:70000", "tcp:0.0.0.0", "tcp:[fd00::9]"} {
		faults[file+text] = "f:4: sdn.external_controller"
	}
	wantErrors(t, faults)
}

func FuzzOpenFlowTarget(f *testing.F) {
	f.Add([]byte("ssl:10.0.0.9:6653"))
	f.Fuzz(func(t *testing.T, text []byte) {
		var first, second OpenFlowTarget
		if first.UnmarshalText(text) != nil {
			return
		}
		if written, _ := first.MarshalText(); second.UnmarshalText(written) != nil || first != second {
			t.Errorf("%q is written as %q", text, written)
		}
	})
}

package config

import "testing"

func probing(keys string) string {
	return "olsr: {interfaces: a}\ngateway: {uplink: b, probe: {" + keys + "}}"
}

func TestProbeTargets(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.1": "icmp://192.0.2.1", "2001:db8::1": "icmp://2001:db8::1", "TCP://192.0.2.1:53": "tcp://192.0.2.1:53",
		"http://192.0.2.1": "http://192.0.2.1:80/", "http://[2001:db8::1]/a?b": "http://[2001:db8::1]:80/a?b",
	} {
		var got Target
		if err := got.UnmarshalText([]byte(text)); err != nil || got.String() != want {
			t.Errorf("%s reads as %v, %v; want %s", text, got, err, want)
		}
	}
	cfg, warnings := files{"f": probing("targets: [192.0.2.1, 'http://192.0.2.2/x']")}.mustLoad(t, "f")
	wantWarnings(t, warnings)
	wantRoundTrip(t, cfg)
	_, warnings = files{"f": probing("targets: [192.0.2.1, '2001:db8::1']")}.mustLoad(t, "f")
	wantWarnings(t, warnings, "f:2: warning: gateway.probe: its IPv6 targets have no effect")
}

func TestBadProbesAreRefused(t *testing.T) {
	wantErrors(t, map[string]string{
		probing(""):                                `f:2: gateway.probe.targets is missing`,
		probing("targets: []"):                     `f:2: gateway.probe.targets is missing`,
		probing("targets: example.org"):            `f:2: gateway.probe.targets "example.org": want ADDRESS`,
		probing("targets: 'tcp://192.0.2.1'"):      `f:2: gateway.probe.targets "tcp://192.0.2.1": want ADDRESS`,
		probing("targets: 'https://192.0.2.1'"):    `f:2: gateway.probe.targets "https://192.0.2.1": want ADDRESS`,
		probing("targets: 'http://192.0.2.1/a b'"): `f:2: gateway.probe.targets "http://192.0.2.1/a b": want a short path`,
		probing("targets: 127.0.0.1"):              `f:2: gateway.probe.targets "127.0.0.1": want a unicast address`,
		"olsr: {interfaces: a}\ngateway: {uplink: a, probe: {targets: 192.0.2.1}}":   `f:2: gateway.uplink "a": is also a mesh interface`,
		"olsr: {interfaces: a}\ngateway: {uplink: b/c, probe: {targets: 192.0.2.1}}": `f:2: gateway.uplink "b/c": not the name`,
	})
}

func FuzzTarget(f *testing.F) {
	f.Add("http://[2001:db8::1]:8080/a")
	f.Fuzz(func(t *testing.T, text string) {
		var first, second Target
		if first.UnmarshalText([]byte(text)) != nil {
			return
		}
		if err := second.UnmarshalText([]byte(first.String())); err != nil || first != second {
			t.Errorf("%q reads as %v, and that as %v, %v", text, first, second, err)
		}
	})
}

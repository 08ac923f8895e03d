package config

import (
	"strings"
	"testing"
)

func TestFlagsGoOverTheFile(t *testing.T) {
	cfg, warnings := files{"f": `DebugLevel 12 LinkQualityAging 0.2 Interface "a" { Mode "ether" } Interface "z" {}`}.mustLoad(t, "f",
		strings.Fields("-d 2 -i b c a -hint 4 -lqa 0.3 -pidfile /p -bcast 10.255.255.255")...)
	const flagged = "ipv4_broadcast: 10.255.255.255, hello: {interval: 4s, validity: 12s}"
	wantSame(t, cfg, "pid_file: /p\nolsr: {debug_level: 2, link_quality: {aging: 0.3}, interfaces: ["+
		"{name: c, "+flagged+"}, {name: b, "+flagged+"}, {name: a, mode: ether, "+flagged+"}, z]}")
	wantWarnings(t, warnings)
}

func TestSeveralFiles(t *testing.T) {
	cfg, _ := files{"f": "Willingness 1 TosValue 16" + wlan0, "g": "Willingness 2"}.mustLoad(t, "f", "-f", "DIR/g")
	wantSame(t, cfg, "olsr: {willingness: 2, tos: 16, interfaces: wlan0}")

	cfg, _ = files{"f": `Interface "a" "b" {}`, "g": `Interface "c" "d" {}`}.mustLoad(t, "f", "-f", "DIR/g")
	wantSame(t, cfg, "olsr: {interfaces: [b, a, c, d]}")

	cfg, _ = files{"olsrd": "config olsrd", "olsrd6": "config olsrd"}.mustLoad(t, "olsrd", "-f", "DIR/olsrd6")
	wantSame(t, cfg, "olsr: {debug_level: 0}\nolsr6: {debug_level: 0}")

	cfg, _ = files{"empty": ""}.mustLoad(t, "empty", "-ipv6", "-i", "a")
	wantSame(t, cfg, "olsr6: {interfaces: a}")
}

func TestFlagErrors(t *testing.T) {
	for args, want := range map[string]string{
		"-nofrok":        `command line: unknown flag "-nofrok"; the nearest known one is -nofork`,
		"-d":             "command line: -d needs a value",
		"-i -nofork":     "command line: -i needs a value",
		"-d 10":          `command line: -d "10": want 0 to 9`,
		"-lqnt 0.01":     `command line: -lqnt "0.01": want 0.1 to 1`,
		"-i a -hint x":   `command line: -hint "x": want a time in seconds`,
		"-i a -hint 0":   `command line: -hint "0": want an interval of at least`,
		"-f DIR/missing": "cannot read missing: no such file",
		"-f DIR/y":       "y: a YAML file must be the only -f",
		"-f DIR/u":       "u: IPv4 is already configured",
	} {
		_, _, err := files{"f": wlan0, "y": "olsr:", "u": "config olsrd"}.load(t, "f", strings.Fields(args)...)
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s\n got %v\nwant %s", args, err, want)
		}
	}
}

func TestCalledAsOlsrd(t *testing.T) {
	cmd, err := ParseArgs([]string{"/usr/sbin/olsrd"})
	if err != nil {
		t.Fatal(err)
	}
	if file, _ := cmd.defaultFile(); file != "/etc/olsrd/olsrd.conf" {
		t.Errorf("the default file is %s", file)
	}
	if lock := DefaultInstance(true).LockFile; lock != "/var/run/olsrd-ipv6.lock" {
		t.Errorf("the lock file is %s", lock)
	}
}

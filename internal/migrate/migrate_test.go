package migrate

import (
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/olsr"
)

const (
	sampleStat   = "42 (a) b (c) S 7 1 1 0 -1 0 0 0 0 0 0 0 0 0 20 0 1 0 250 0"
	sampleRecord = `{"version": 1, "phase": "trial", "program": "/usr/sbin/olsrd",
		"daemons": [{"args": ["olsrd"], "lock_file": "/var/run/olsrd-ipv4.lock"}]}`
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestParseStat(t *testing.T) {
	want := process{pid: 42, parent: 7, name: "a) b (c", start: 2500 * time.Millisecond}
	if got, ok := parseStat(sampleStat); !ok || got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestRecordIsReadAsItMayBeSaved(t *testing.T) {
	path := filepath.Join(t.TempDir(), "record")
	for text, fault := range map[string]string{
		"\ufeff" + strings.ReplaceAll(sampleRecord, "\n", "\r\n"): "",
		`{"version": 2, "daemons": 5}`:                            "has version 2",
		sampleRecord[:40]:                                         "not a record",
		strings.Replace(sampleRecord, "/usr/sbin/", "", 1):        "lacks",
		strings.Replace(sampleRecord, `"olsrd"`, "", 1):           "lacks",
	} {
		must(t, os.WriteFile(path, []byte(text), 0o600))
		if _, err := readRecord(path); (err == nil) != (fault == "") || !strings.Contains(failureOf(err).Text, fault) {
			t.Errorf("%s: got %v, want %q", text, err, fault)
		}
	}
}

func TestSupervisorNames(t *testing.T) {
	for cgroups, want := range map[string]string{
		"0::/system.slice/olsrd.service\n":                                         "olsrd.service",
		"3:cpu:/\n1:name=systemd:/system.slice/system-olsrd.slice/olsrd@6.service": "olsrd@6.service",
		"0::/user.slice/user@0.service/session-1.scope\n":                          "",
	} {
		if got := systemdUnit(cgroups); got != want {
			t.Errorf("%q: got %q, want %q", cgroups, got, want)
		}
	}
	const list = `{"cron": {}, "olsrd": {"instances": {"i": {"pid": 5}}}, "olsrd6": {"instances": {"i": {"pid": 6}}}}`
	if got := procdService(list, 6); got != "olsrd6" {
		t.Errorf("procd's service is %q", got)
	}
}

// Where /var/run outlasts a reboot, only the boot's id tells the launcher.
func TestLauncherStartsOlsdndOnlyInItsOwnBoot(t *testing.T) {
	thisBoot, err := kernel.Sysctl("kernel/random/boot_id")
	must(t, err)
	for boot, want := range map[string]string{thisBoot: "new a b", "another": "old a b"} {
		dir := filepath.Join(t.TempDir(), "it's $here")
		must(t, os.Mkdir(dir, 0o755))
		p, olsdnd, trial := program(filepath.Join(dir, "olsrd")), filepath.Join(dir, "olsdnd"), filepath.Join(dir, "trial")
		must(t, writeProgram(p.path(), strings.NewReader("#!/bin/sh\nprintf 'old %s' \"$1\"")))
		must(t, writeProgram(olsdnd, strings.NewReader("#!/bin/sh\nprintf 'new %s' \"$1\"")))
		must(t, os.WriteFile(trial, nil, 0o600))
		must(t, p.stage(olsdnd))
		must(t, writeProgram(p.scratch(), strings.NewReader(p.launcher(trial, boot))))
		must(t, p.become(p.scratch()))
		output, err := exec.Command(p.path(), "a b").CombinedOutput()
		if string(output) != want || err != nil || p.isOriginal() != (boot != thisBoot) {
			t.Errorf("boot %s: got %q and %v, want %q; restored: %v", boot, output, err, want, p.isOriginal())
		}
	}
}

func TestJudge(t *testing.T) {
	since := time.Unix(1000, 0)
	now := since.Add(time.Minute)
	for want, spoil := range map[string]func(*view){
		"":                     func(*view) {},
		"no HELLO":             func(v *view) { v.hello = since.Add(time.Second) },
		"no TC":                func(v *view) { v.tc = time.Time{} },
		"no neighbour":         func(v *view) { v.Links[0].Validity = 2 * time.Minute }, // still valid from olsrd's time
		"only 4 destinations":  func(v *view) { v.Routes = v.Routes[:4] },
		"lacks 2 routes of 10": func(v *view) { v.differences = slices.Repeat([]difference{{shadow: hop{device: 1}}}, 2) },
		"forwarding is off":    func(v *view) { v.forwards = false },
	} {
		v := view{hello: now, tc: now, forwards: true, Snapshot: &olsr.Snapshot{
			Time: now, Routes: make([]olsr.Route, 10), Links: []olsr.Link{{SymUntil: now.Add(time.Second), Validity: 20 * time.Second}},
		}}
		spoil(&v)
		if err := v.judge(since, 17*time.Second, 10); (err == nil) != (want == "") || !strings.Contains(failureOf(err).Text, want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestWitnessesCoverEveryNextHop(t *testing.T) {
	addr := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(i)}) }
	routes := []olsr.Route{{Dst: netip.PrefixFrom(addr(1), 32), Originator: addr(1), NextHop: addr(1), Hops: 1}}
	for i := 2; i < 20; i++ {
		routes = append(routes, olsr.Route{Dst: netip.PrefixFrom(addr(i), 32), Originator: addr(i), NextHop: addr(2), Hops: i})
	}
	if got := witnessesOf(routes); len(got) != maxWitnesses || got[0] != addr(19) || got[1] != addr(1) {
		t.Errorf("got %v", got)
	}
}

func FuzzParsers(f *testing.F) {
	f.Add(sampleStat)
	f.Add(sampleRecord)
	f.Add("\x45" + strings.Repeat("\x00", 24) + "\x0c\x00\x00OLSR")
	f.Fuzz(func(t *testing.T, text string) {
		if p, ok := parseStat(text); ok && p.pid <= 0 {
			t.Errorf("pid %d would signal a group", p.pid)
		}
		if r, err := parseRecord(text); err == nil && !filepath.IsAbs(r.Program.dir()) {
			t.Errorf("accepted the program %q", r.Program)
		}
		if from, payload := parseUDP([]byte(text)); payload != nil && !from.IsValid() {
			t.Error("a payload has no sender")
		}
	})
}

// This test's own program refuses -check, and says under which name it ran.
func TestTheCheckIsNoSecondOlsrd(t *testing.T) {
	self, err := os.Executable()
	if err == nil {
		err = (&daemon{Args: []string{"olsrd"}}).check(t.Context(), self)
	}
	if err == nil || !strings.Contains(err.Error(), "Usage of olsrd-check:") {
		t.Errorf("got %v", err)
	}
}

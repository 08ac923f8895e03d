package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func glob(t testing.TB, patterns ...string) []string {
	var all []string
	for _, pattern := range patterns {
		found, err := filepath.Glob(pattern)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, found...)
	}
	return all
}

func TestExamplesLoadWithNoWarning(t *testing.T) {
	examples := glob(t, "../../configs/examples/*")
	if len(examples) == 0 {
		t.Fatal("no examples")
	}
	for _, file := range examples {
		cfg, warnings, err := Load(file)
		if err != nil || len(warnings) > 0 {
			t.Fatal(file, warnings, err)
		}
		wantRoundTrip(t, cfg)
	}
}

func TestRealFilesConvertToEqualYAML(t *testing.T) {
	found := glob(t, "../../../shared/configs/*.conf", "../../../shared/configs/*.uci")
	if len(found) == 0 {
		t.Skip("SKIPPED: this needs the outside data in ../shared/configs")
	}
	for _, file := range found {
		t.Run(filepath.Base(file), func(t *testing.T) {
			cfg, _, err := (&Command{Files: []string{file}, Offline: true, Resolve: sameName}).Load()
			if err != nil {
				t.Fatal(err)
			}
			wantRoundTrip(t, cfg)
		})
	}
}

func sameName(logical string) (string, error) { return logical, nil }

// fuzz wants no panic, a place in every error, and equal YAML for whatever loads.
func fuzz(f *testing.F, kind format, seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	for _, file := range glob(f, "../../configs/examples/*", "../../tests/dropin/testdata/config_*") {
		if text, err := os.ReadFile(file); err == nil && detectFormat(file, string(text)) == kind {
			f.Add(string(text))
		}
	}
	file := filepath.Join(f.TempDir(), "fuzzed")
	f.Fuzz(func(t *testing.T, text string) {
		// A fuzzed path could name any file of this machine.
		if namesAFile(text) {
			t.Skip()
		}
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		cfg, _, err := (&Command{Files: []string{file}, Resolve: sameName}).Load()
		if err == nil {
			wantRoundTrip(t, cfg)
		} else if !strings.HasPrefix(err.Error(), file) {
			t.Errorf("the error has no place: %v", err)
		}
	})
}

func namesAFile(text string) bool {
	return strings.Contains(text, "import") || strings.Contains(text, "config_file")
}

func FuzzConf(f *testing.F) {
	fuzz(f, formatConf, `IpVersion 6 Hna6 { fd00::/8 } Interface "a" { LinkQualityMult ::1 0.5 IPv6Src fd00::/8 }`)
}

func FuzzUCI(f *testing.F) {
	fuzz(f, formatUCI, "config olsrd\noption IpVersion 6and4\nconfig Interface\nlist interface 'a'\noption speed 3\n"+
		"config LoadPlugin\noption library olsrd_x\noption hosts \"1 a\"\nconfig Hna4\noption netaddr 10.0.0.0\noption netmask 8\n")
}

func FuzzYAML(f *testing.F) {
	fuzz(f, formatYAML, "olsr: &a {interfaces: [a, {name: b, hello: {interval: 1s}}], plugins: {x: [{a: b}]}}\nolsr6: {<<: *a}\n")
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	cfg, warnings := files{"f": "# \x93K\xf6ln\x94\x85\nolsr:\xa0{interfaces:\xc2\xa0a}"}.mustLoad(t, "f")
	wantSame(t, cfg, "olsr: {interfaces: a}")
	wantWarnings(t, warnings)

	cfg, warnings = files{"f": wlan0 + "LockFile \"/k\xf6ln\""}.mustLoad(t, "f")
	wantSame(t, cfg, "olsr: {interfaces: wlan0, lock_file: /köln}")
	wantWarnings(t, warnings, "f:3: warning: the file is not UTF-8")
}

func TestLimits(t *testing.T) {
	var names strings.Builder
	for i := range maxInterfaces + 1 {
		fmt.Fprintf(&names, `"%d" `, i)
	}
	wantErrors(t, map[string]string{
		"Interface " + names.String() + "{}":                  "f:1: more than 4096 interfaces",
		"Interface " + strings.Repeat(`"a"`, 10_000) + "{}":   "f:1: interfaces are named more than",
		strings.Repeat("!", maxFileSize):                      "f:1: more than 200000 words",
		strings.Repeat("config Interface;", maxUCISections+1): "f:1: more than 8192 sections",
	})
}

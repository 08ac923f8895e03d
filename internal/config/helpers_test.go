package config

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

// files maps names to contents. The first argument of its load is the one to read.
type files map[string]string

// load writes the files to a new folder, and loads one as olsdnd would.
// Messages come without the folder.
func (fs files) load(t testing.TB, name string, args ...string) (*Config, []string, error) {
	t.Helper()
	dir := t.TempDir() + "/"
	for name, text := range fs {
		if err := os.WriteFile(dir+name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	argv := []string{"olsdnd", "-f", dir + name}
	for _, arg := range args {
		argv = append(argv, strings.ReplaceAll(arg, "DIR/", dir))
	}
	cmd, err := ParseArgs(argv)
	if err != nil {
		return nil, nil, err
	}
	cfg, warnings, err := cmd.Load()
	if err != nil {
		return nil, nil, fmt.Errorf("%s", strings.ReplaceAll(err.Error(), dir, ""))
	}
	var texts []string
	for _, w := range warnings {
		texts = append(texts, strings.ReplaceAll(w.String(), dir, ""))
	}
	return cfg, texts, nil
}

func (fs files) mustLoad(t testing.TB, name string, args ...string) (*Config, []string) {
	t.Helper()
	cfg, warnings, err := fs.load(t, name, args...)
	if err != nil {
		t.Fatal(err)
	}
	return cfg, warnings
}

// sameSettings compares what configs say, not where they say it.
var sameSettings = cmp.Options{
	cmpopts.IgnoreTypes(Pos{}),
	cmpopts.IgnoreFields(Config{}, "File"),
	cmpopts.IgnoreFields(Instance{}, "Unresolved"),
	cmpopts.EquateEmpty(),
	cmpopts.EquateComparable(netip.AddrPort{}, netip.Addr{}, netip.Prefix{}, Endpoint{}, ListenAddress{}, LoopbackAddress{}, Network{}),
}

// wantSame fails unless got has the settings of a YAML text.
func wantSame(t testing.TB, got *Config, yaml string) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "want.yaml")
	if err := os.WriteFile(file, []byte(yaml), 0o600); err != nil {
		t.Fatal(err)
	}
	want, _, err := Load(file)
	if err != nil {
		t.Fatalf("%v\n%s", err, yaml)
	}
	if diff := cmp.Diff(want, got, sameSettings); diff != "" {
		t.Errorf("settings differ (-want +got):\n%s", diff)
	}
}

func wantRoundTrip(t testing.TB, cfg *Config) {
	t.Helper()
	text, err := cfg.YAML()
	if err != nil {
		t.Fatal(err)
	}
	wantSame(t, cfg, string(text))
}

// wantWarnings wants one warning for each prefix, in order.
func wantWarnings(t testing.TB, got []string, prefixes ...string) {
	t.Helper()
	ok := len(got) == len(prefixes)
	for i := 0; ok && i < len(got); i++ {
		ok = strings.HasPrefix(got[i], prefixes[i])
	}
	if !ok {
		t.Errorf("got the warnings\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(prefixes, "\n"))
	}
}

// wantErrors loads each text as the file f, and wants an error that begins as given.
func wantErrors(t *testing.T, cases map[string]string) {
	t.Helper()
	for text, want := range cases {
		if _, _, err := (files{"f": text}).load(t, "f"); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q\n got %v\nwant %s", clip(text), err, want)
		}
	}
}

func readDoc(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", "..", "docs", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

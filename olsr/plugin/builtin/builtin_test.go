package builtin

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/config"
)

// block returns a LoadPlugin block on line 1, with a key and value on each later line.
func block(name string, pairs ...string) config.Plugin {
	b := config.Plugin{Name: name, Library: "olsrd_" + name + ".so", Pos: config.Pos{File: "f", Line: 1}}
	for i := 0; i < len(pairs); i += 2 {
		b.Params = append(b.Params, config.Param{Key: pairs[i], Value: pairs[i+1], Pos: config.Pos{File: "f", Line: 2 + i/2}})
	}
	return b
}

func load(blocks ...config.Plugin) ([]Loaded, []config.Warning, error) {
	in := config.DefaultInstance(false)
	in.Plugins = blocks
	return Load(in)
}

func TestWarningsNameThePlaceAndLeaveTheRestRunning(t *testing.T) {
	for _, tt := range []struct {
		block config.Plugin
		runs  int
		want  string
	}{
		{block("bmf"), 0, "f:1: warning: plugin bmf is not built in, so multicast"},
		{block("ondataservice", "a", "b"), 0, "f:1: warning: plugin ondataservice is not built in"},
		{block("txtinfo", "PORT", "0x7d6", "acept", "0.0.0.0"), 1, `f:3: warning: txtinfo has no parameter "acept"`},
		{block("txtinfo", "accept", "10.0.0.1", "accept", "10.0.0.2"), 1, `f:3: warning: txtinfo: accept "10.0.0.2" is ignored`},
		{block("httpinfo"), 1, "f:1: warning: httpinfo: nobody may see the page"},
		{block("httpinfo", "host", "::1", "resolve", "true"), 1, "f:3: warning: httpinfo: resolve is ignored"},
		{block("netjson", "pretty", "YES", "vtime", "yes"), 1, `f:3: warning: netjson has no parameter "vtime"`},
	} {
		loaded, warnings, err := load(tt.block, block("dot_draw"))
		if err != nil || len(loaded) != tt.runs+1 || len(warnings) != 1 || !strings.HasPrefix(warnings[0].String(), tt.want) {
			t.Errorf("%v: got %d plugins, %v, %v; want the one warning %q", tt.block, len(loaded), warnings, err, tt.want)
		}
	}
}

func TestEveryBadValueIsReportedWithItsLine(t *testing.T) {
	loaded, _, err := load(
		block("jsoninfo", "port", "70000", "accept", "::1", "pretty", "maybe"),
		block("httpinfo", "net", "10.0.0.0 255.0.255.0", "net", "10.0.0.0/33", "host", "roof", "net", "10.0.0.0 ffff::"))
	if err == nil || loaded != nil {
		t.Fatalf("got %v, %v; want an error alone", loaded, err)
	}
	for _, want := range []string{
		`f:2: jsoninfo: port "70000": want a whole number from 0 to 65535`,
		`f:3: jsoninfo: accept "::1": want an IPv4 address`,
		`f:4: jsoninfo: pretty "maybe": want yes or no`,
		"f:2: httpinfo: net", "f:3: httpinfo: net", "f:4: httpinfo: host", "f:5: httpinfo: net",
	} {
		if !strings.Contains(err.Error(), want) {
			t.Errorf("no %q in:\n%v", want, err)
		}
	}
}

func TestAPluginNamedTwiceRunsOnce(t *testing.T) {
	loaded, warnings, err := load(block("txtinfo", "port", "1"), block("txtinfo", "vtime", "yes"))
	if err != nil || len(warnings) != 0 || len(loaded) != 1 || len(loaded[0].params) != 2 {
		t.Errorf("got %+v, %v, %v; want one plugin with both parameters", loaded, warnings, err)
	}
}

func TestReloadReplacesOnlyWhatChanged(t *testing.T) {
	watchdog := func(value string, line int) Loaded {
		return Loaded{Name: "watchdog", params: []config.Param{{Key: "interval", Value: value, Pos: config.Pos{Line: line}}}}
	}
	if !watchdog("5", 40).Same(watchdog("5", 2)) {
		t.Error("a plugin that only moved in the file would restart")
	}
	if watchdog("6", 2).Same(watchdog("5", 2)) {
		t.Error("a changed parameter would be missed")
	}
	uuid := filepath.Join(t.TempDir(), "uuid")
	jsoninfo := func(text string) Loaded {
		if err := os.WriteFile(uuid, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		loaded, _, _ := load(block("jsoninfo", "uuidfile", uuid))
		return loaded[0]
	}
	if !jsoninfo("one").Same(jsoninfo("one")) {
		t.Error("jsoninfo would close its port")
	}
	if jsoninfo("two").Same(jsoninfo("one")) {
		t.Error("jsoninfo would go on reporting the old uuid")
	}
}

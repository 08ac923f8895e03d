package config_test

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/olsr/plugin/builtin"
)

func TestTableOfPluginsIsTrue(t *testing.T) {
	got := map[string][2]string{}
	for _, plugin := range builtin.Known() {
		in := config.DefaultInstance(false)
		in.Plugins = []config.Plugin{{Name: plugin.Name}}
		loaded, warnings, err := builtin.Load(in)
		if len(loaded) == 0 && len(warnings) == 1 && err == nil {
			got[plugin.Name] = [2]string{"ignored"}
		} else {
			got[plugin.Name] = [2]string{"works", "plugins." + plugin.Name}
		}
	}
	if diff := cmp.Diff(config.CompatibilityRows(t, "plugin"), got); diff != "" {
		t.Errorf("(-table +program):\n%s", diff)
	}
}

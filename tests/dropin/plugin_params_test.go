package dropin

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

var parameterName = regexp.MustCompile(`(?m)^\s*\{\s*\.name\s*=\s*"([^"]+)"`)

// olsrdParameters reads the names from the tables in the source of olsrd's plugins.
func olsrdParameters(t *testing.T, folders ...string) (names []string) {
	for _, folder := range folders {
		lib := filepath.Join(filepath.Dir(labtest.Olsrd(t)), "lib", folder)
		top, _ := filepath.Glob(lib + "/*.[ch]")
		below, _ := filepath.Glob(lib + "/src/*.[ch]")
		for _, file := range append(top, below...) {
			text, err := os.ReadFile(file)
			labtest.Must(t, err)
			for _, match := range parameterName.FindAllSubmatch(text, -1) {
				names = append(names, string(match[1]))
			}
		}
	}
	if len(names) == 0 {
		t.Skipf("OLSRD has no source for %v", folders)
	}
	return names
}

func TestEveryParameterOfOlsrdsPluginsIsKnown(t *testing.T) {
	t.Parallel()
	for _, folders := range []string{
		"jsoninfo info", "txtinfo info", "netjson info", "dot_draw", "httpinfo",
		"nameservice", "dyn_gw", "watchdog", "secure", "filtergw",
	} {
		plugin, _, _ := strings.Cut(folders, " ")
		t.Run(plugin, func(t *testing.T) {
			const stranger = "no-such-parameter"
			for _, name := range append(olsrdParameters(t, strings.Fields(folders)...), stranger) {
				// The value may be refused, but only by a plugin that knows the name.
				conf := fmt.Sprintf("LoadPlugin \"olsrd_%s.so\" {\nPlParam %q \"1\"\n}\n", plugin, name)
				_, said, _ := tryOlsdn(t, "check", "olsrd.conf", conf)
				if strings.Contains(said, "has no parameter") != (name == stranger) {
					t.Errorf("%s: %s", name, said)
				}
			}
		})
	}
}

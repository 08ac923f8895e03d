// Package packages installs what `make dist` builds. The tests that take long,
// or need a container, have the build tag packages: `make test-packages`.
package packages

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// sh runs a script in the checkout, with more of the environment.
func sh(t *testing.T, script string, env ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
	cmd.Dir, cmd.Env = labtest.Root(t), append(os.Environ(), env...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, output)
	}
	return strings.TrimSpace(string(output))
}

func TestInitScriptTakesYAMLOrElseTheUCIFiles(t *testing.T) {
	// procd's functions are stand-ins here. tests/openwrt has the real ones.
	const start = `cd "$DIR"
		extra_command() { :; }; procd_open_instance() { :; }; procd_close_instance() { :; }
		procd_set_param() { [ "$1" != command ] || echo "$*"; }
		. "$OLDPWD/configs/openwrt/olsdnd.init"
		CONF=yaml UCI_FILES='olsrd olsrd6'
		start_service || echo failed`
	dir := t.TempDir()
	if got := sh(t, start, "DIR="+dir); !strings.HasSuffix(got, "olsrd olsrd6\nfailed") {
		t.Errorf("with no file: %s", got)
	}
	for _, step := range [][2]string{{"olsrd", "-f olsrd"}, {"olsrd6", "-f olsrd -f olsrd6"}, {"yaml", "-f yaml"}} {
		labtest.Must(t, os.WriteFile(filepath.Join(dir, step[0]), []byte("#\n"), 0o600))
		if got := sh(t, start, "DIR="+dir); got != "command /usr/sbin/olsdnd "+step[1]+" -nofork" {
			t.Errorf("with %s: %s", step[0], got)
		}
	}
}

func TestPlaceholdersSpareRealPlugins(t *testing.T) {
	root := t.TempDir()
	in := func(script string) string { return sh(t, script, "IPKG_INSTROOT="+root, "R="+root) }
	in(`configs/openwrt/layout /dev/null "$R"; mkdir -p "$R/usr/share/olsdnd"; mv "$R/usr/lib" "$R/usr/share/olsdnd/placeholders"
		mkdir "$R/usr/lib"; echo real >"$R/usr/lib/olsrd_txtinfo.so.1.1"`)
	if got := in(`packaging/openwrt/postinst configure; packaging/openwrt/prerm upgrade 2; cd "$R/usr/lib"; cat olsrd_txtinfo* olsrd_jsoninfo.so.1.1`); got != "real" {
		t.Errorf("after an upgrade the plugins hold %q", got)
	}
	if got := in(`packaging/openwrt/prerm remove; ls "$R/usr/lib"`); got != "olsrd_txtinfo.so.1.1" {
		t.Errorf("after removal these are left: %s", got)
	}
	if got := in(`cat "$R/lib/upgrade/keep.d/olsdnd"`); !strings.HasPrefix(got, "/etc/olsdn/\n") {
		t.Errorf("sysupgrade would keep only %q", got)
	}
}

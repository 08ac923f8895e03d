package lab_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// A Debian machine as a user with sudo finds it. Its packages start their
// services unless policy-rc.d forbids that.
var debian = map[string]string{
	"id":        `echo 1000`,
	"sudo":      `exec env -i PATH="$PATH" DPKG_ROOT="$DPKG_ROOT" AS_ROOT=1 "$@"`,
	"systemctl": `[ "$AS_ROOT" ] && echo "$*" >>"$DPKG_ROOT/calls"`,
	"apt-get": `[ "$AS_ROOT" ] || exit 100
		[ "$1" = install ] || exit 0
		case "$*" in *broken*) exit 100 ;; esac
		"$DPKG_ROOT/usr/sbin/policy-rc.d" x start
		[ $? = 101 ] || echo "started a service"
		echo "$*" >>"$DPKG_ROOT/calls"`,
}

func TestInstallingStartsNoService(t *testing.T) {
	const ownPolicy = "#!/bin/sh\nexit 101\n"
	for _, c := range []struct {
		name, need, policy, calls string
		fails                     bool
	}{
		{name: "nothing is missing", need: "sh:dash"},
		{name: "a daemon", need: "absent:babeld", calls: "install -qy --no-install-recommends babeld\ndisable babeld\n"},
		{name: "the owner has a policy", need: "absent:iw", policy: ownPolicy, calls: "install -qy --no-install-recommends iw\n"},
		{name: "apt fails", need: "absent:broken", fails: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			root := t.TempDir()
			policy := root + "/usr/sbin/policy-rc.d"
			labtest.Must(t, os.MkdirAll(filepath.Dir(policy), 0o755))
			for name, script := range debian {
				labtest.Must(t, os.WriteFile(filepath.Join(root, name), []byte("#!/bin/sh\n"+script+"\n"), 0o755))
			}
			if c.policy != "" {
				labtest.Must(t, os.WriteFile(policy, []byte(c.policy), 0o755))
			}
			cmd := exec.CommandContext(t.Context(), filepath.Join(labtest.Root(t), "scripts/need"), c.need)
			cmd.Env = []string{"PATH=" + root + ":/usr/bin:/bin", "DPKG_ROOT=" + root}
			output, err := cmd.CombinedOutput()
			if (err != nil) != c.fails || strings.Contains(string(output), "started a service") {
				t.Errorf("%v\n%s", err, output)
			}
			if calls, _ := os.ReadFile(root + "/calls"); string(calls) != c.calls {
				t.Errorf("it ran %q, want %q", calls, c.calls)
			}
			if left, _ := os.ReadFile(policy); string(left) != c.policy {
				t.Errorf("the policy is now %q", left)
			}
		})
	}
}

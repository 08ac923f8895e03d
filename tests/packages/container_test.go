//go:build packages

package packages

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const patience = 30 * time.Second

// debian returns a small Debian, which is made once and never written to.
func debian(t *testing.T) string {
	cache, err := os.UserCacheDir()
	labtest.Must(t, err)
	root := filepath.Join(cache, "olsdn/debian")
	sh(t, `[ ! -d "$ROOT" ] || exit 0
		mkdir -p "$ROOT.partial"
		PATH=$PATH:/usr/sbin debootstrap --variant=minbase --include=systemd,systemd-sysv,dbus,iproute2,openvswitch-switch bookworm "$ROOT.partial"
		mv "$ROOT.partial" "$ROOT"`, "ROOT="+root)
	return root
}

// newCgroup makes one under this process's own, and removes it with whatever then runs in it.
func newCgroup(t *testing.T) string {
	dir := sh(t, `mktemp -d "$(findmnt -nft cgroup2 -o TARGET)$(sed -n 's/^0:://p' /proc/self/cgroup)/olsdn-test.XXXXXX"`)
	t.Cleanup(func() {
		const remove = `echo 1 >"$0/cgroup.kill"; until grep -q 'populated 0' "$0/cgroup.events"; do sleep 0.1; done; find "$0" -depth -type d -exec rmdir {} +`
		if output, err := exec.Command("timeout", "60", "sh", "-ec", remove, dir).CombinedOutput(); err != nil {
			t.Errorf("%s is left: %v: %s", dir, err, output)
		}
	})
	return dir
}

// container is Debian with systemd as process 1. It has a lab node's network,
// and what it writes stays in memory.
type container struct {
	t    *testing.T
	init string // its process id
}

// bootScript shows systemd-nspawn no cgroup and no process but the test's.
const bootScript = `echo $$ >"/proc/self/fd/3/cgroup.procs"
exec unshare --cgroup --pid --mount-proc --kill-child sh -ec 'mount -t tmpfs none /run; mount -t cgroup2 none /sys/fs/cgroup
	exec systemd-nspawn "$@"' nspawn "$@" 3<&-`

// boot makes the folder shared appear as /mnt.
func boot(t *testing.T, n *lab.Node, shared string) *container {
	root, cgroup := debian(t), newCgroup(t)
	dir, err := os.Open(cgroup)
	labtest.Must(t, err)
	defer dir.Close()
	console, err := os.Create(filepath.Join(n.Dir, "console.log"))
	labtest.Must(t, err)
	defer console.Close()
	cmd := exec.Command("sh", "-ec", bootScript, "boot", "--boot", "--directory="+root, "--volatile=overlay", "--bind-ro="+shared+":/mnt",
		"--network-namespace-path=/proc/self/ns/net", "--capability=CAP_NET_ADMIN", "--register=no", "--keep-unit", "--console=pipe",
		"--link-journal=no", "--resolv-conf=off", "--timezone=off")
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = console, console, []*os.File{dir}
	cmd.Env = append(os.Environ(), "SYSTEMD_NSPAWN_API_VFS_WRITABLE=network") // the node's own sysctls
	labtest.Must(t, n.StartCommand(cmd))
	c, ended := &container{t: t}, make(chan struct{})
	go func() { _ = cmd.Wait(); close(ended) }() // the console says why
	t.Cleanup(func() {
		if t.Failed() && c.init != "" {
			journal, _ := c.try("journalctl --no-pager -n 100 -u 'olsdn*' -u 'ovs*'")
			t.Log(journal)
		}
		_ = cmd.Process.Kill() // it may have ended
		<-ended
	})
	labtest.Eventually(t, patience, func() error {
		select {
		case <-ended:
			t.Fatal("systemd-nspawn has ended")
		default:
		}
		pids, err := os.ReadFile(cgroup + "/payload/init.scope/cgroup.procs")
		if c.init, _, _ = strings.Cut(string(pids), "\n"); c.init == "" {
			return fmt.Errorf("systemd has not started: %w", err)
		}
		// Whatever runs next must not find this machine's own files.
		_, err = c.try(`[ "$(cat /proc/1/comm) $(systemd-detect-virt)" = "systemd systemd-nspawn" ]; systemctl is-active multi-user.target`)
		return err
	})
	return c
}

func (c *container) try(script string) (string, error) {
	cmd := exec.Command("nsenter", "--target", c.init, "--all", "sh", "-ec", script)
	cmd.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin", "DEBIAN_FRONTEND=noninteractive"}
	output, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", script, err, output)
	}
	return strings.TrimSpace(string(output)), err
}

// sh lets the test go on after a failure, since a boot is dear.
func (c *container) sh(script string) string {
	c.t.Helper()
	output, err := c.try(script)
	if err != nil {
		c.t.Error(err)
	}
	return output
}

func (c *container) until(script string) {
	c.t.Helper()
	if err := lab.Wait(c.t.Context(), patience, func() error { _, err := c.try(script); return err }); err != nil {
		c.t.Error(err)
	}
}

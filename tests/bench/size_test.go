//go:build bench

package bench

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func buildFor(t *testing.T, arch string) string {
	path := filepath.Join(t.TempDir(), "olsdnd")
	cmd := exec.Command("go", "build", "-trimpath", "-ldflags=-s -w", "-o", path, "./cmd/olsdnd")
	cmd.Dir = labtest.Root(t)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+arch, "GOMIPS=softfloat")
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return path
}

func TestSize(t *testing.T) {
	r := newRow(t, footprint, "program for mipsle, stripped, after xz", "MiB", worstAtMost(3))
	packed, err := exec.Command(labtest.Program(t, "xz"), "-c", buildFor(t, "mipsle")).Output()
	must(t, err)
	r.add(olsdnd, float64(len(packed))/(1<<20))
}

// TestMIPS has an emulated router carry traffic between two native ones.
func TestMIPS(t *testing.T) {
	for arch, emulator := range map[string]string{"mipsle": "qemu-mipsel", "mips": "qemu-mips"} {
		t.Run(arch, func(t *testing.T) {
			emulator := labtest.Program(t, emulator)
			sc := chain(olsdnd)
			sc.Fast, sc.Routers[1].Kind = true, lab.None
			l := labtest.Start(t, sc)
			n := l.Node("r2")
			must(t, n.WriteConfig())
			daemon, err := n.Spawn("daemon", emulator, buildFor(t, arch), "-f", n.ConfigPath(), "-nofork")
			must(t, err)
			labtest.Eventually(t, labtest.Patience/2, func() error { return l.Node("r1").Reach(l.Node("r3").Addr) })
			must(t, daemon.Stop())
		})
	}
}

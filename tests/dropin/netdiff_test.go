package dropin

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// pythonEnv adds the folder that NETDIFF names to Python's path.
func pythonEnv() []string {
	path := strings.Trim(os.Getenv("NETDIFF")+":"+os.Getenv("PYTHONPATH"), ":")
	return []string{"PYTHONPATH=" + path, "PYTHONDONTWRITEBYTECODE=1", "no_proxy=*"}
}

// python is the first interpreter that can import netdiff.
var python = sync.OnceValues(func() (string, error) {
	for _, program := range []string{"python3", "/usr/bin/python3"} {
		cmd := exec.Command(program, "-c", "import netdiff, sys; print(sys.executable)")
		cmd.Env = append(os.Environ(), pythonEnv()...)
		if output, err := cmd.Output(); err == nil {
			return strings.TrimSpace(string(output)), nil
		}
	}
	return "", errors.New("python3 cannot import netdiff")
})

func netdiffMissing() error {
	_, err := python()
	return err
}

// netdiffGraphs has netdiff fetch and parse the answers of a router's plugins.
func netdiffGraphs(t *testing.T, n *lab.Node) (string, error) {
	interpreter, _ := python()
	script := filepath.Join(labtest.Root(t), "tests", "dropin", "testdata", "graphs.py")
	return n.Run("env", append(pythonEnv(), interpreter, script,
		"OlsrParser=http://"+loopback(n, jsoninfoPort)+"/all",
		"OlsrParser=http://"+loopback(n, txtinfoPort)+"/all",
		"NetJsonParser=http://"+loopback(n, netjsonPort)+"/NetworkGraph")...)
}

func compareGraphs(t *testing.T, seat *lab.Node, want string) {
	if err := netdiffMissing(); err != nil {
		t.Skipf("SKIPPED: %v. Install it, or set NETDIFF to the folder that holds it.", err)
	}
	const graphs = 3
	if got := strings.Count(want, "\nlink "); got < graphs*meshLinks {
		t.Fatalf("netdiff finds only %d links in olsrd's answers:\n%s", got, want)
	}
	labtest.Eventually(t, labtest.Patience, paced(func() error {
		got, err := netdiffGraphs(t, seat)
		if err == nil && got != want {
			err = fmt.Errorf("netdiff's graphs differ (-olsrd +olsdnd):\n%s", cmp.Diff(want, got))
		}
		return err
	}))
}

package operators

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

type outcome struct {
	line, stdout, stderr string
	status               int
}

func (o outcome) String() string {
	return fmt.Sprintf("$ %s\n%s%s(exit status %d)", o.line, o.stdout, o.stderr, o.status)
}

// typed runs a line that begins with olsdn or olsdnd.
func typed(t *testing.T, n *lab.Node, format string, args ...any) outcome {
	t.Helper()
	o := outcome{line: fmt.Sprintf(format, args...)}
	words := strings.Fields(o.line)
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), labtest.Program(t, words[0]), words[1:]...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	labtest.Must(t, n.StartCommand(cmd))
	if exit, ok := errors.AsType[*exec.ExitError](cmd.Wait()); ok {
		o.status = exit.ExitCode()
	}
	o.stdout, o.stderr = stdout.String(), stderr.String()
	return o
}

// shows returns nil if the command ended so, and its output matches every pattern.
func (o outcome) shows(status int, patterns ...string) error {
	if o.status != status {
		return fmt.Errorf("want exit status %d:\n%v", status, o)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(o.stdout + o.stderr) {
			return fmt.Errorf("want %q:\n%v", pattern, o)
		}
	}
	return nil
}

func (o outcome) decode(into any) error {
	if err := json.Unmarshal([]byte(o.stdout), into); err != nil {
		return fmt.Errorf("%w:\n%v", err, o)
	}
	return nil
}

func awaitOutput(t *testing.T, n *lab.Node, line string, status int, patterns ...string) {
	t.Helper()
	var o outcome
	eventually(t, func() error {
		o = typed(t, n, "%s", line)
		return o.shows(status, patterns...)
	})
	t.Log(o)
}

func TestARouterShowsItselfWithEitherProgram(t *testing.T) {
	t.Parallel()
	sc := lab.Scenario{Fast: true, IfaceConf: patientHello, Routers: lab.Routers(lab.OLSR, "a b c"), Links: lab.Links("a-b-c")}
	sc.Routers[2].Uplink, sc.Routers[2].HNA = &lab.Uplink{}, []string{"192.168.7.0/24"}
	a := converged(t, sc).Node("a")
	for _, program := range []string{"olsdnd", "olsdn"} {
		awaitOutput(t, a, program+" status", 0, `^router +10\.0\.0\.1$`, `^neighbours +1 link up$`, `^mesh +3 routers, 4 routes`, `^internet +by 10\.0\.0\.3, 2 hops`, `plain OLSR`)
		awaitOutput(t, a, program+" neighbours", 0, `^NEIGHBOUR  ON     STATE  IN`, `^10\.0\.0\.2   wlan0  up     \d+% +\d+% +\d\.\d\d`)
		awaitOutput(t, a, program+" routes", 0, `^0\.0\.0\.0/0       10\.0\.0\.2  wlan0  2 `, `^192\.168\.7\.0/24  10\.0\.0\.2  wlan0  2 .* 10\.0\.0\.3$`)
		awaitOutput(t, a, program+" gateways", 0, `^10\.0\.0\.3 +2 +\S+ +yes$`)
		awaitOutput(t, a, program+" flows --json", 0, `^\{"flows":\[\]\}$`)
		awaitOutput(t, a, program+" routes fd00::1", inspect.BadNews, `no route to fd00::1`)
		awaitOutput(t, a, program+" trace 10.0.0.1 nowhere", inspect.Usage, `"nowhere" is neither`)
		awaitOutput(t, a, program+" trace fd00::1 fd00::2", inspect.Usage, `does not route the address family`)
		awaitOutput(t, a, program+" status --jsno", inspect.Usage, `jsno`, `example`)
		var found struct{ Routes []control.Route }
		labtest.Must(t, typed(t, a, "%s routes 192.168.7.9 --json", program).decode(&found))
		if len(found.Routes) != 1 || found.Routes[0].Destination.String() != "192.168.7.0/24" {
			t.Errorf("the longest match is given as %v", found)
		}
	}

	labtest.Must(t, os.WriteFile(a.Path("/var/run/hosts_olsr"), []byte("10.0.0.3\tschool.olsr\n"), 0o644))
	awaitOutput(t, a, "olsdn trace 10.0.0.1 school", 0, `^ 2  10\.0\.0\.2 \[predicted\]$`, `^ 3  10\.0\.0\.3 \(school\.olsr\)`, `^It arrives`)
	labtest.Must(t, typed(t, a, "olsdn completion bash").shows(0, `complete .* __start_olsdn olsdn`))
	awaitOutput(t, a, "olsdn __complete trace sch", 0, `^school\.olsr$`)
	awaitOutput(t, a, "olsdn events", inspect.NoAnswer, `no controller is running here`)

	// The kernel has the last word, and not OLSR.
	labtest.Sh(t, a, "ip route add blackhole 192.168.7.0/25; ip route add 192.168.7.128/25 via 10.0.0.2")
	awaitOutput(t, a, "olsdnd trace 10.0.0.1 192.168.7.9", inspect.BadNews, `10\.0\.0\.1 drops it: a blackhole`)
	awaitOutput(t, a, "olsdnd trace 10.0.0.1 192.168.7.200", 0, `192\.168\.7\.128/25 on wlan0, in table 254, which is not from OLSR`)

	labtest.Sh(t, a, "ip link set wlan0 down")
	awaitOutput(t, a, "olsdn status --json", inspect.BadNews, `"problems":\["no IPv4 neighbour is up"\]`)
	labtest.Must(t, a.Stop())
	awaitOutput(t, a, "olsdnd status", inspect.NoAnswer, `not running`)
	awaitOutput(t, a, "olsdn status", inspect.NoAnswer, `neither olsdnd nor a controller`)
	awaitOutput(t, a, "olsdn gateway list", inspect.NoAnswer, `no answer from the controller`)
	awaitOutput(t, a, "olsdn doctor", inspect.BadNews, `FAULT daemon`)
}

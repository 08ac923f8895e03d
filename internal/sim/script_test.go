package sim_test

import (
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/sim"
	"github.com/olsdn/olsdn/olsr"
)

// Each file in testdata is a scenario. Its commands, one to a line, are the
// cases of script.do, and "-> " introduces what an admin would see.
func TestScenarios(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatal("no scenarios: ", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text := must(t)(os.ReadFile(file))
			eachSeed(t, 5, func(t *testing.T, m *sim.Mesh) { newScript(t, m).run(string(text)) })
		})
	}
}

func must(t *testing.T) func([]byte, error) []byte {
	return func(b []byte, err error) []byte {
		if err != nil {
			t.Fatal(err)
		}
		return b
	}
}

type script struct {
	t     *testing.T
	mesh  *sim.Mesh
	nodes map[string]*sim.Node
}

func newScript(t *testing.T, m *sim.Mesh) *script {
	return &script{t: t, mesh: m, nodes: make(map[string]*sim.Node)}
}

func (s *script) run(text string) {
	s.t.Helper()
	for number, line := range strings.Split(text, "\n") {
		command, want, _ := strings.Cut(line, "-> ")
		words := strings.Fields(command)
		if len(words) == 0 || words[0] == "#" {
			continue
		}
		if got := s.do(words[0], words[1:]); got != want {
			s.t.Fatalf("line %d: %s: got %q, want %q", number+1, strings.Join(words, " "), got, want)
		}
	}
}

func (s *script) do(verb string, args []string) string {
	switch verb {
	case "links":
		for _, pair := range args {
			s.mesh.Connect(s.pair(pair))
		}
	case "cut", "restore":
		a, b := s.pair(args[0])
		a.LinkTo(b).Cut = verb == "cut"
	case "deafen": // the second router no longer hears the first
		a, b := s.pair(args[0])
		a.LinkTo(b).Loss[0] = 1
	case "run":
		d, err := time.ParseDuration(args[0])
		if err != nil {
			return err.Error()
		}
		s.mesh.Run(d)
	case "stream":
		s.node(args[0]).Stream(s.addr(args[1]))
	case "trace":
		path, err := s.node(args[0]).Trace(s.addr(args[1]))
		if err != nil {
			return names(path) + " !"
		}
		return names(path)
	case "start":
		if len(args) == 0 {
			s.mesh.StartAll(time.Second)
		} else {
			s.node(args[0]).Start()
		}
	case "stop":
		s.node(args[0]).Stop()
	case "kill":
		s.node(args[0]).Kill()
	case "reboot":
		s.node(args[0]).Reboot()
	default:
		return s.set(verb, s.node(args[0]), args[1:])
	}
	return ""
}

// set changes a router's settings, in place if it runs.
func (s *script) set(setting string, n *sim.Node, args []string) string {
	number, _ := strconv.ParseFloat(strings.Join(args, ""), 64)
	switch setting {
	case "hna":
		n.Config.HNA = nil
		for _, p := range args {
			n.Config.HNA = append(n.Config.HNA, netip.MustParsePrefix(p))
		}
	case "quality":
		n.Interfaces[0].Multipliers = map[netip.Addr]float64{{}: number}
	case "nat-threshold":
		n.Config.NATThreshold = number
	case "willingness":
		n.Config.Willingness = uint8(number)
	case "mode":
		n.Interfaces[0].Mode = map[string]olsr.Mode{"ether": olsr.ModeEther, "silent": olsr.ModeSilent, "isolated": olsr.ModeIsolated}[args[0]]
	case "metric":
		n.Config.Metric = map[string]olsr.Metric{"etx_ffeth": olsr.MetricETXFFEth, "hops": olsr.MetricHopCount}[args[0]]
	default:
		return "unknown command"
	}
	if n.Router != nil {
		n.Reconfigure()
	}
	return ""
}

func (s *script) node(name string) *sim.Node {
	if s.nodes[name] == nil {
		s.nodes[name] = s.mesh.Add(name, olsr.DefaultConfig())
	}
	return s.nodes[name]
}

func (s *script) pair(text string) (*sim.Node, *sim.Node) {
	a, b, _ := strings.Cut(text, "-")
	return s.node(a), s.node(b)
}

func (s *script) addr(text string) netip.Addr {
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr
	}
	return s.node(text).Addr()
}

func names(path []*sim.Node) string {
	var list []string
	for _, n := range path {
		list = append(list, n.Name)
	}
	return strings.Join(list, " ")
}

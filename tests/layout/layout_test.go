// Package layout_test holds the directions in which imports may point.
package layout_test

import (
	"maps"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/olsdn/olsdn/"

// rule forbids imports. A name ending in /... covers a tree, and the module's own path is left off.
type rule struct {
	why      string
	packages []string
	except   []string
	banned   []string
	// direct lets a banned package be reached through another.
	direct bool
}

var inputOutput = []string{"net", "os", "os/exec", "syscall", "golang.org/x/sys/...", "github.com/vishvananda/..."}

var rules = []rule{
	{
		why:      "the protocol knows only its own wire format",
		packages: []string{"olsr", "olsr/wire"},
		banned:   []string{"olsr/plugin/...", "internal/...", "sdn/...", "o2o/...", "gateway/..."},
	},
	{
		why:      "OLSR's plugins know nothing of SDN",
		packages: []string{"olsr/..."},
		banned:   []string{"sdn/...", "o2o/...", "gateway/..."},
		direct:   true,
	},
	{
		why:      "the cores do no I/O",
		packages: []string{"olsr", "olsr/wire", "o2o/...", "sdn/path/..."},
		banned:   inputOutput,
		direct:   true,
	},
	{
		why:      "O2O knows routes and rules",
		packages: []string{"o2o/..."},
		banned:   []string{"sdn/ovs/...", "sdn/agent/...", "sdn/controller/...", "internal/kernel/...", "internal/config/..."},
	},
	{
		why:      "path algorithms know only graphs",
		packages: []string{"sdn/path"},
		banned:   []string{"olsr/...", "o2o/...", "sdn/...", "gateway/...", "internal/..."},
	},
	{
		why:      "the controller speaks of paths and flows, never of switches",
		packages: []string{"sdn/controller/...", "sdn/api/...", "gateway/..."},
		banned:   []string{"sdn/ovs/...", "sdn/agent/...", "o2o/..."},
	},
	{
		why:      "one package speaks to Open vSwitch",
		packages: []string{"olsr/...", "o2o/...", "sdn/...", "gateway/...", "internal/...", "cmd/..."},
		except:   []string{"sdn/ovs/...", "internal/lab/..."},
		banned:   []string{"github.com/digitalocean/go-openvswitch/..."},
		direct:   true,
	},
	{
		why:      "the wiring knows everyone, and no one knows it",
		packages: []string{"olsr/...", "o2o/...", "sdn/...", "gateway/...", "internal/..."},
		banned:   []string{"internal/daemon/...", "cmd/..."},
		except:   []string{"internal/daemon/..."},
	},
	{
		why:      "olsdnd must fit a small router",
		packages: []string{"cmd/olsdnd"},
		banned: []string{
			"github.com/hashicorp/...", "go.etcd.io/...", "github.com/osrg/...", "github.com/spf13/...",
			"github.com/digitalocean/go-openvswitch/ovs", "net/http",
			"internal/lab/...", "internal/sim/...", "sdn/controller/...", "gateway/bgp/...",
		},
	},
}

func matches(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		tree, isTree := strings.CutSuffix(pattern, "/...")
		return name == tree || isTree && strings.HasPrefix(name, tree+"/")
	})
}

// imports returns what each package imports, those of other modules included.
func imports(t *testing.T) map[string][]string {
	t.Helper()
	output, err := exec.Command("go", "list", "-deps", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...").Output()
	if err != nil {
		t.Fatalf("go list: %v", err)
	}
	graph := map[string][]string{}
	for line := range strings.Lines(string(output)) {
		var names []string
		for _, name := range strings.Fields(line) {
			// The standard library has internal and cmd trees of its own.
			if matches([]string{"internal/...", "cmd/..."}, name) {
				name = "std/" + name
			}
			names = append(names, strings.TrimPrefix(name, module))
		}
		graph[names[0]] = names[1:]
	}
	return graph
}

// breach returns a shortest chain of imports from a package to a banned one, or nil.
func (r rule) breach(graph map[string][]string, from string) []string {
	seen := map[string]bool{}
	for queue := [][]string{{from}}; len(queue) > 0; queue = queue[1:] {
		for _, name := range graph[queue[0][len(queue[0])-1]] {
			chain := append(slices.Clone(queue[0]), name)
			if matches(r.banned, name) {
				return chain
			}
			if !r.direct && !seen[name] {
				seen[name], queue = true, append(queue, chain)
			}
		}
	}
	return nil
}

func TestImportsPointOneWay(t *testing.T) {
	graph := imports(t)
	for _, r := range rules {
		for _, name := range slices.Sorted(maps.Keys(graph)) {
			if !matches(r.packages, name) || matches(r.except, name) {
				continue
			}
			if chain := r.breach(graph, name); chain != nil {
				t.Errorf("%s, but: %s", r.why, strings.Join(chain, " imports "))
			}
		}
	}
}

func TestBreachFindsAnIndirectImport(t *testing.T) {
	graph := map[string][]string{"a": {"b", "fmt"}, "b": {"c/d"}}
	if got := (rule{banned: []string{"c/..."}}).breach(graph, "a"); !slices.Equal(got, []string{"a", "b", "c/d"}) {
		t.Errorf("got the chain %v", got)
	}
}

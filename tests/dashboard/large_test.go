package dashboard_test

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/overview"
)

// town scatters routers, and links each to the two nearest before it.
func town(routers int) overview.Topology {
	g, rng := overview.NewTopology(), rand.New(rand.NewPCG(1, 2))
	var at [][2]float64
	var earlier []int
	for i := range routers {
		angle, radius := rng.Float64()*2*math.Pi, math.Sqrt(float64(i)+rng.Float64()*40)
		at = append(at, [2]float64{radius * math.Cos(angle), radius * math.Sin(angle)})
		g.Nodes = append(g.Nodes, overview.Node{
			ID: fmt.Sprintf("10.1.%d.%d", i/250, i%250+1), Label: fmt.Sprint("roof-", i),
			Properties: overview.NodeProperties{SDN: i%5 == 0, Gateway: i%73 == 0},
		})
		distance := func(j int) float64 { return math.Hypot(at[i][0]-at[j][0], at[i][1]-at[j][1]) }
		slices.SortFunc(earlier, func(a, b int) int { return cmp.Compare(distance(a), distance(b)) })
		for _, j := range earlier[:min(i, 2)] {
			g.Links = append(g.Links, overview.Link{Source: g.Nodes[i].ID, Target: g.Nodes[j].ID, Cost: 1 + rng.ExpFloat64()/2})
		}
		earlier = append(earlier, i)
	}
	return g
}

// openTown shows 1,000 routers through "olsdn dashboard". Closing the server takes their source away.
func openTown(t *testing.T) (browser, *httptest.Server) {
	t.Helper()
	graph, err := json.Marshal(town(1000))
	labtest.Must(t, err)
	source := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(graph) }))
	t.Cleanup(source.Close)
	_, printed := startOlsdn(t, "dashboard", "--jsoninfo", source.URL+"/netjson", "--listen", "127.0.0.1:0")
	return open(t, printed("The dashboard is at ")), source
}

// startOlsdn runs the program until the test ends. Printed returns the rest of its next line with a prefix.
func startOlsdn(t *testing.T, args ...string) (cmd *exec.Cmd, printed func(prefix string) string) {
	t.Helper()
	cmd = exec.CommandContext(t.Context(), labtest.Program(t, "olsdn"), args...)
	cmd.Stderr, cmd.Cancel = t.Output(), func() error { return cmd.Process.Signal(os.Interrupt) }
	out, err := cmd.StdoutPipe()
	labtest.Must(t, err)
	labtest.Must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the test may have waited itself
	lines := bufio.NewScanner(out)
	return cmd, func(prefix string) string {
		for lines.Scan() {
			if rest, found := strings.CutPrefix(lines.Text(), prefix); found {
				return rest
			}
		}
		t.Fatalf("olsdn has ended without printing %q", prefix)
		return ""
	}
}

func TestAThousandRouters(t *testing.T) {
	t.Parallel()
	b, source := openTown(t)
	b.step("town", func(b browser) {
		b.shows("#summary", "1,000 routers", "1,997 links")
		b.holds(cy + ".nodes().length === 1000")
	})
	b.step("town-search", func(b browser) {
		b.typeIn("#panel input", "roof-777\t\r")
		b.shows("#picked", "roof-777")
		b.await(cy+".nodes('.marked').neighborhood('node').style('label')", "roof-") // it has zoomed in
	})
	b.step("town-lost", func(b browser) {
		source.Close()
		b.shows("#trouble", "The map shows what was last known")
		b.holds(cy + ".nodes().length === 1000")
	})
}

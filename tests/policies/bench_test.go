//go:build bench

package policies

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestBenchFewestIntersections(t *testing.T) {
	const minGain = 1.8
	m := startMesh(t)
	labtest.Must(t, m.Node("server").ServeDownloads())
	m.policy(t, "set", "routing", "fewest-hops")
	var downloads []*lab.Download
	for _, client := range []string{"client1", "client2"} {
		d, err := m.Node(client).Download(t.Context(), m.Node("server").Addr, lab.Endless)
		labtest.Must(t, err)
		downloads = append(downloads, d)
	}
	goodput := func(window time.Duration) lab.Rate {
		rate, err := lab.Goodput(t.Context(), window, downloads...)
		labtest.Must(t, err)
		return rate
	}
	goodput(3 * time.Second)
	together := goodput(8 * time.Second)
	m.policy(t, "set", "routing", "fewest-intersections")
	goodput(5 * time.Second)
	short, long := m.forwarded(t, "short").TxBytes, m.forwarded(t, "down").TxBytes
	apart := goodput(10 * time.Second)
	short, long = m.forwarded(t, "short").TxBytes-short, m.forwarded(t, "down").TxBytes-long
	if t.Logf("%d bytes took the short way, and %d the long", short, long); 2*min(short, long) < max(short, long) {
		t.Error("want a download on each")
	}
	gain := float64(apart) / float64(together)
	if t.Logf("fewest hops %v, fewest intersections %v: %.2f times", together, apart, gain); gain < minGain {
		t.Errorf("want %v times or more\n%s", minGain, m.Node("controller").Log())
	}
}

// The times include the start of the command and the store's write to disk, and
// for a move the half second over which packets are counted.
func TestBenchSwitch(t *testing.T) {
	m := startMesh(t)
	pingers := m.ping(t)
	var confirmed, moved time.Duration
	set := func(kind, value string) time.Time {
		start := time.Now()
		if output := m.policy(t, "set", kind, value); !strings.Contains(output, allConfirmed) {
			t.Errorf("%s %s: %s", kind, value, output)
		}
		confirmed = max(confirmed, time.Since(start))
		return start
	}
	move := func(kind, value string, long int) {
		start := set(kind, value)
		m.awaitOnLongWay(t, long)
		t.Logf("%s %s: flows seen on their paths after %v", kind, value, time.Since(start).Round(time.Millisecond))
		moved = max(moved, time.Since(start))
	}
	move("routing", "fewest-intersections", 2)
	moved = 0 // routers had to count the flows first
	move("routing", "fewest-hops", 0)
	for i := range 3 {
		move("routing", "fewest-intersections", 2)
		move("link-cost", m.shunShort(), 4)
		set("routing", "fewest-hops")
		move("link-cost", "default", 0)
		set("class-rule", fmt.Sprintf(`src == "%v" ? "high" : ""`, m.Node(fmt.Sprint("client", 1+i%2)).Addr))
		set("priority", []string{"single-flow", "multiple-priorities"}[i%2])
		set("gateway", "round-robin")
		set("gateway-score", "1 / etx")
	}
	wantNoLoss(t, pingers)
	if t.Logf("at worst all routers had confirmed after %v, and flows had moved after %v", confirmed, moved); max(confirmed, moved) > time.Second {
		t.Error("want 1 s at most")
	}
}

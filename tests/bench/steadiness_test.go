//go:build bench

package bench

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/olsr/wire"
)

const (
	ordeal = 10 * time.Minute
	// rewriteTime is how soon after its deletion a route must be back to count as replaced.
	rewriteTime = 50 * time.Millisecond
)

// churn counts how often a router's next hops change. Losing a route and regaining it are two changes.
type churn struct {
	mu      sync.Mutex
	via     map[netip.Prefix]netip.Addr
	deleted map[netip.Prefix]lab.RouteEvent
	changes int
	// departures counts the times that the route to peer left the direct link.
	peer       netip.Addr
	departures int
}

func watchChurn(t *testing.T, n *lab.Node, peer netip.Addr) *churn {
	c := &churn{via: map[netip.Prefix]netip.Addr{}, deleted: map[netip.Prefix]lab.RouteEvent{}, peer: peer}
	c.mu.Lock()
	defer c.mu.Unlock()
	must(t, n.WatchRoutes(c.note))
	routes, err := n.Routes()
	must(t, err)
	for _, r := range routes {
		c.via[r.Dst] = nextHop(r)
	}
	return c
}

func nextHop(r lab.Route) netip.Addr {
	if r.Via.IsValid() {
		return r.Via
	}
	return r.Dst.Addr()
}

func (c *churn) note(e lab.RouteEvent) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e.Deleted {
		// Deleting the old route after adding the new one changes nothing.
		if c.via[e.Dst] == nextHop(e.Route) {
			c.deleted[e.Dst] = e
		}
		return
	}
	if gone, ok := c.deleted[e.Dst]; ok && e.Time.Sub(gone.Time) > rewriteTime {
		c.move(e.Dst, netip.Addr{})
	}
	delete(c.deleted, e.Dst)
	c.move(e.Dst, nextHop(e.Route))
}

func (c *churn) move(dst netip.Prefix, via netip.Addr) {
	if c.via[dst] == via {
		return
	}
	if dst.Addr() == c.peer && c.via[dst] == c.peer {
		c.departures++
	}
	c.via[dst] = via
	c.changes++
}

func (c *churn) totals() (changes, departures int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for dst := range c.deleted {
		c.move(dst, netip.Addr{})
	}
	return c.changes, c.departures
}

// endure puts a link in use, r1-r2 of a ring of five, under a strain that it survives.
func endure(t *testing.T, title string, strain func(*testing.T, *lab.Lab)) {
	dead := newRow(t, steadiness, title+": link wrongly given up", "times", worstAtMost(0))
	changes := newRow(t, steadiness, title+": route changes", "changes", timesOlsrd(1))
	contest(t, everyone, runs{2, 2}, func(t *testing.T, c contestant, _ int) {
		sc := ring(c, 5)
		if c == olsdnd {
			sc.Conf = labtest.JSONInfoConf(t, c.kind, false)
		}
		l := startSettled(t, sc, settleTime)
		ends := l.Routers()[:2]
		var watches []*churn
		for i, n := range l.Routers() {
			var peer netip.Addr
			if i < len(ends) {
				peer = ends[1-i].Addr
			}
			watches = append(watches, watchChurn(t, n, peer))
		}
		p := ping(t, l, "r1", "r2")
		waitSteady(t, p)
		strain(t, l)
		time.Sleep(window(ordeal))
		must(t, l.Crashed())

		var moved, left, declared int
		for _, w := range watches {
			m, d := w.totals()
			moved, left = moved+m, left+d
		}
		if c == olsdnd {
			declared = labtest.ReadCounters(t, ends[0]).LinksDeclaredDead + labtest.ReadCounters(t, ends[1]).LinksDeclaredDead
		}
		t.Logf("%v; the route left the link %d times; declared dead %d times", p.Stop(), left, declared)
		dead.add(c, float64(max(left, declared)))
		changes.add(c, float64(moved))
	})
}

func TestLossyLink(t *testing.T) {
	t.Parallel()
	endure(t, "30 % loss each way", func(t *testing.T, l *lab.Lab) {
		must(t, errors.Join(l.SetLoss("r1", "r2", 0.3), l.SetLoss("r2", "r1", 0.3)))
	})
}

func TestSaturatedLink(t *testing.T) {
	t.Parallel()
	endure(t, "saturated link", func(t *testing.T, l *lab.Lab) {
		must(t, l.SetRate("r1", "r2", lab.Mbit))
		ends := l.Routers()[:2]
		for i, server := range ends {
			must(t, server.ServeDownloads())
			for range 2 {
				_, err := ends[1-i].Download(t.Context(), server.Addr, lab.Endless)
				must(t, err)
			}
		}
	})
}

// confine moves every thread of a process to the last CPU, at some niceness.
func confine(t *testing.T, pid, nice int) {
	var cpus unix.CPUSet
	cpus.Set(runtime.NumCPU() - 1)
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	must(t, err)
	for _, thread := range threads {
		id, err := strconv.Atoi(thread.Name())
		must(t, err)
		must(t, errors.Join(unix.SchedSetaffinity(id, &cpus), unix.Setpriority(unix.PRIO_PROCESS, id, nice)))
	}
}

func TestStarvedCPU(t *testing.T) {
	t.Parallel()
	host := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "hog")}).Node("hog")
	hog, err := host.Spawn("hog", "sh", "-c", "while :; do :; done")
	must(t, err)
	confine(t, hog.Pid, 0)
	endure(t, "starved CPU", func(t *testing.T, l *lab.Lab) {
		for _, n := range l.Routers()[:2] {
			confine(t, n.Daemon().Pid, 19)
		}
	})
}

// ownTCs counts the TCs in a capture that a router originated.
func ownTCs(t *testing.T, n *lab.Node, packets []lab.Packet) (count int) {
	var packet wire.Packet
	for _, p := range labtest.SentOLSR(packets) {
		datagram, _ := p.UDP()
		must(t, packet.Decode(wire.IPv4, datagram.Payload))
		for _, m := range packet.Messages {
			if m.Type == wire.TypeLQTC && m.Originator == n.Addr {
				count++
			}
		}
	}
	return count
}

func TestStallingRadio(t *testing.T) {
	t.Parallel()
	const stall, period = 500 * time.Millisecond, 20 * time.Second
	loss := newRow(t, steadiness, "stall of 500 ms every 20 s: loss", "pings a stall", timesOlsrd(1))
	tcs := newRow(t, steadiness, "stall of 500 ms every 20 s: TCs from one end", "a minute", timesOlsrd(2))
	contest(t, everyone, runs{2, 2}, func(t *testing.T, c contestant, _ int) {
		l := startSettled(t, ring(c, 5), settleTime)
		p := ping(t, l, "r1", "r2")
		waitSteady(t, p)
		capture, err := l.Node("r1").Capture("wlan0")
		must(t, err)
		stalls, start := 0.0, time.Now()
		for ; time.Since(start) < window(ordeal/4); stalls++ {
			must(t, l.Cut("r1", "r2"))
			time.Sleep(stall)
			must(t, l.Restore("r1", "r2"))
			time.Sleep(period - stall)
		}
		must(t, l.Crashed())
		if c != babeld {
			tcs.add(c, float64(ownTCs(t, l.Node("r1"), capture.Stop()))/time.Since(start).Minutes())
		}
		loss.add(c, float64(p.Stop().Lost)/stalls)
	})
}

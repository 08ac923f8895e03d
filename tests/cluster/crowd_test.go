package cluster

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/session"
)

const (
	gridWidth = 32
	// gatewayEvery gives 1,000 routers ten gateways, and so each router 16 paths.
	gatewayEvery = 101
	// headers are those of IPv4, and of TCP with timestamps.
	headers = 52
)

func TestACrowdOfAgentsReturnsAfterARestart(t *testing.T) {
	t.Parallel()
	crowd(t, 40, 0)
}

func routerAddr(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{127, 77, byte(i / 200), byte(1 + i%200)})
}

// grid stands in for OLSR, under real sessions.
type grid struct {
	snapshot olsr.Snapshot

	mu        sync.Mutex
	listeners []chan olsr.Message
}

func newGrid(routers int) *grid {
	g := new(grid)
	for i := range routers {
		node := olsr.Node{Addr: routerAddr(i)}
		for _, j := range []int{i - 1, i + 1, i - gridWidth, i + gridWidth} {
			if j >= 0 && j < routers && (j/gridWidth == i/gridWidth || j%gridWidth == i%gridWidth) {
				node.Edges = append(node.Edges, olsr.Edge{To: routerAddr(j), Cost: 1024})
			}
		}
		g.snapshot.Topology = append(g.snapshot.Topology, node)
		g.snapshot.Routes = append(g.snapshot.Routes, olsr.Route{Originator: node.Addr})
		if i%gatewayEvery == 1 {
			g.snapshot.Networks = append(g.snapshot.Networks, olsr.Network{Originator: node.Addr, Prefix: netip.MustParsePrefix("0.0.0.0/0")})
		}
	}
	return g
}

func (*grid) Changes(context.Context) <-chan struct{} { return nil }
func (*grid) Announce(string, []netip.Prefix)         {}
func (*grid) Log() *slog.Logger                       { return slog.New(slog.DiscardHandler) }

func (g *grid) Flood(msg olsr.Message) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, listener := range g.listeners {
		select {
		case listener <- msg:
		default:
		}
	}
}

func (g *grid) Messages(context.Context, uint8) <-chan olsr.Message {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.listeners = append(g.listeners, make(chan olsr.Message, 4))
	return g.listeners[len(g.listeners)-1]
}

type gridRouter struct {
	*grid
	addr netip.Addr
}

func (r gridRouter) Snapshot(context.Context) (*olsr.Snapshot, error) {
	own := r.snapshot
	own.MainAddr = r.addr
	return &own, nil
}

// startAgents runs sessions whose switches apply every state at once.
func startAgents(t *testing.T, ca *pki.CA, g *grid, controller netip.AddrPort) (agents []*session.Session) {
	var running sync.WaitGroup
	dir := t.TempDir()
	t.Cleanup(running.Wait)
	for i, node := range g.snapshot.Topology {
		cfg := session.Config{Identity: filepath.Join(dir, strconv.Itoa(i)), ControlSubnet: netip.MustParsePrefix("127.77.0.0/16")}
		labtest.Must(t, ca.Issue(cfg.Identity, pki.Request{Role: pki.Router, Name: fmt.Sprint("r", i), Addrs: []netip.Addr{node.Addr}}, time.Now()))
		if i == 0 {
			cfg.LocalController = controller
		} else if i%gatewayEvery == 1 {
			cfg.Gateway = &api.Uplink{}
		}
		s := session.New(cfg)
		agents = append(agents, s)
		running.Go(func() {
			if err := s.Run(t.Context(), gridRouter{g, node.Addr}); err != nil {
				t.Error(err)
			}
		})
		running.Go(func() {
			for {
				select {
				case <-s.Changes():
					s.Applied(s.State().Version)
				case <-t.Context().Done():
					return
				}
			}
		})
	}
	return agents
}

type crowdResult struct {
	peakMiB, idleBytes float64
	back               time.Duration
}

// crowd leaves the agents idle for a while, and then the controller dead for as long.
func crowd(t *testing.T, routers int, while time.Duration) (got crowdResult) {
	ca, g := newCA(t), newGrid(routers)
	p := startProcess(t, ca, "main", netip.MustParseAddr("127.77.254.1"), routerAddr(0))
	agents := startAgents(t, ca, g, p.addr)
	paths := 2 * min(8, len(g.snapshot.Networks))
	await := func(mode api.Mode) {
		t.Helper()
		labtest.Eventually(t, labtest.Patience, func() error {
			for i, s := range agents {
				if s.Mode() != mode || i%gatewayEvery != 1 && len(s.State().Paths) < paths {
					return fmt.Errorf("router %d is in %s mode with %d paths, want %s and %d", i, s.Mode(), len(s.State().Paths), mode, paths)
				}
			}
			return nil
		})
	}
	await(api.Normal)
	if while > 0 {
		labtest.Must(t, lab.Sleep(t.Context(), while)) // for old paths to go
		before, since := wireBytes(t, p.addr), time.Now()
		labtest.Must(t, lab.Sleep(t.Context(), while))
		got.idleBytes = float64(wireBytes(t, p.addr)-before) / time.Since(since).Seconds() / float64(routers)
	}
	got.peakMiB = p.peakMiB()

	p.kill()
	await(api.Emergency)
	labtest.Must(t, lab.Sleep(t.Context(), while))
	started := time.Now()
	p.start()
	await(api.Normal)
	got.back = time.Since(started)
	labtest.Must(t, lab.Sleep(t.Context(), while/4))
	got.peakMiB = max(got.peakMiB, p.peakMiB())
	return got
}

// wireBytes sums both directions of the controller's connections, with headers and bare acknowledgements.
func wireBytes(t *testing.T, controller netip.AddrPort) (sum uint64) {
	sockets, err := netlink.SocketDiagTCPInfo(syscall.AF_INET)
	labtest.Must(t, err)
	for _, s := range sockets {
		if id, info := s.InetDiagMsg.ID, s.TCPInfo; info != nil && id.SourcePort == controller.Port() && id.Source.Equal(controller.Addr().AsSlice()) {
			sum += info.Bytes_sent + info.Bytes_received + headers*uint64(info.Segs_in+info.Segs_out)
		}
	}
	if sum == 0 {
		t.Fatal("the kernel reports no traffic")
	}
	return sum
}

func (p *process) peakMiB() float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	labtest.Must(p, err)
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	var kiB float64
	_, err = fmt.Sscan(line, &kiB)
	labtest.Must(p, err)
	return kiB / 1024
}

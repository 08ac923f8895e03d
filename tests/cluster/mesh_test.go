// Package cluster tests controllers that crash, split and merge, with the real programs.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
)

// mesh is configs/lab/cluster.yaml. OLSR sends every client to near, so a flow that leaves by far was steered.
type mesh struct {
	*lab.Lab
	members []*lab.Node
}

func scenario(t *testing.T) lab.Scenario {
	labtest.Program(t, "ovs-vswitchd")
	sc, err := lab.Load("../../configs/lab/cluster.yaml")
	labtest.Must(t, err)
	fmt.Fprintf(os.Stderr, "%s: %s\n", t.Name(), sc.StandInForOlsrd())
	return sc
}

func start(t *testing.T, sc lab.Scenario) mesh {
	m := mesh{Lab: labtest.Start(t, sc)}
	for _, c := range sc.Controllers {
		m.members = append(m.members, m.Node(c.Name))
	}
	labtest.Must(t, m.Node(lab.Internet).ServeDownloads())
	return m
}

func startCluster(t *testing.T) mesh {
	return start(t, scenario(t)).join(t)
}

func (m mesh) join(t *testing.T) mesh {
	labtest.Converge(t, m.Lab)
	for _, member := range m.members {
		labtest.Eventually(t, labtest.Patience, func() error { _, err := member.Run("olsdn", "cluster", "status"); return err })
	}
	for _, member := range m.members[1:] {
		olsdn(t, member, "cluster", "join", m.members[0].Addr.String())
	}
	m.settle(t)
	return m
}

func olsdn(t *testing.T, at *lab.Node, args ...string) string {
	t.Helper()
	output, err := at.Run("olsdn", args...)
	labtest.Must(t, err)
	return output
}

func request(ctx context.Context, at *lab.Node, method, path string, body, answer any) error {
	client, err := rest.NewClient(at.Path(config.DefaultAPISocket), "")
	if err != nil {
		return err
	}
	return client.Do(ctx, method, path, body, answer)
}

// leader returns the one that all members name, if each reaches all the others.
func (m mesh) leader(ctx context.Context) (leader *lab.Node, term uint64, err error) {
	for _, member := range m.members {
		var status store.Status
		if err := request(ctx, member, http.MethodGet, "/v1/cluster", nil, &status); err != nil {
			return nil, 0, err
		}
		followers := 0
		for _, other := range status.Members {
			if other.State == "follower" {
				followers++
			} else if other.State == "leader" && leader == nil {
				leader, term = m.Node(other.Name), status.Term
			}
		}
		if !status.Quorum || status.Term != term || followers != len(m.members)-1 {
			return nil, 0, fmt.Errorf("%s sees %+v", member.Name, status)
		}
	}
	return leader, term, nil
}

// settle waits until the cluster is whole, all routers are with its leader, and that steers.
func (m mesh) settle(t *testing.T) (leader *lab.Node, term uint64) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() (err error) {
		if leader, term, err = m.leader(t.Context()); err != nil {
			return err
		}
		return m.allWith(leader, "hub", "near", "far", "tower", "mast")
	})
	m.untilSteered(t)
	return leader, term
}

func (m mesh) allWith(controller *lab.Node, routers ...string) (err error) {
	for _, name := range routers {
		log := m.Node(name).Log()
		since := log[max(0, strings.LastIndex(log, "controller found")):]
		if line, _, _ := strings.Cut(since, "\n"); !strings.Contains(line, controller.Addr.String()+":") || strings.Contains(since, "controller lost") {
			err = errors.Join(err, fmt.Errorf("%s is not with %s", name, controller.Name))
		}
	}
	return err
}

// open makes a short connection, and returns its gateway.
func (m mesh) open(ctx context.Context) (gateway string, err error) {
	d, err := m.Node("client3").Download(ctx, lab.InternetAddr, 0)
	if err != nil {
		return "", err
	}
	return m.gatewayOf(d), d.Stop()
}

func (m mesh) gatewayOf(d *lab.Download) string {
	if d.SeenAs == m.Node("far").UplinkAddr() {
		return "far"
	}
	return "near"
}

// untilSteered begins a flow each 50 ms, and returns how long it was until one began that left by far.
func (m mesh) untilSteered(t *testing.T) time.Duration {
	t.Helper()
	ctx, stop := context.WithTimeout(t.Context(), labtest.Patience)
	var flows sync.WaitGroup
	defer flows.Wait()
	defer stop()
	steered := make(chan time.Duration, 1)
	for start := time.Now(); ; {
		flows.Go(func() {
			began := time.Since(start)
			if gateway, _ := m.open(ctx); gateway == "far" {
				select {
				case steered <- began:
				default:
				}
			}
		})
		select {
		case took := <-steered:
			return took
		case <-ctx.Done():
			t.Fatal("no new flow is steered")
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// downloads keeps one running through each gateway. With NAT, one that changed gateway would stall for good.
// The window is small, so that the uplinks' queues drop no pings.
func (m mesh) downloads(t *testing.T) (stillRun func()) {
	t.Helper()
	client, running := m.Node("client1"), map[string]*lab.Download{}
	labtest.Must(t, client.SetSysctl("net/ipv4/tcp_rmem", "4096 12288 12288"))
	labtest.Eventually(t, labtest.Patience, func() error {
		for range 2 {
			d, err := client.Download(t.Context(), lab.InternetAddr, 1<<30)
			if err != nil {
				return err
			}
			if t.Cleanup(func() { _ = d.Stop() }); running[m.gatewayOf(d)] == nil {
				running[m.gatewayOf(d)] = d
			} else {
				_ = d.Stop()
			}
		}
		if len(running) < 2 {
			return errors.New("the downloads all take one gateway")
		}
		return nil
	})
	return func() {
		t.Helper()
		for gateway, d := range running {
			floor := d.Received() + 64<<10
			labtest.Eventually(t, labtest.Patience, func() error {
				if d.Received() < floor {
					return fmt.Errorf("the download through %s has stalled", gateway)
				}
				return nil
			})
		}
	}
}

// ping starts a flow to the Internet host through each gateway.
func (m mesh) ping(t *testing.T) (stop func() (all lab.PingResult)) {
	t.Helper()
	var pingers []*lab.Pinger
	for _, client := range []string{"client1", "client2"} {
		p, err := m.Node(client).Ping(lab.InternetAddr)
		labtest.Must(t, err)
		t.Cleanup(func() { p.Stop() })
		since := time.Now()
		labtest.Eventually(t, labtest.Patience, func() error { return p.Steady(since, 3) })
		pingers = append(pingers, p)
	}
	labtest.Eventually(t, labtest.Patience, func() error {
		var traffic overview.Traffic
		err := request(t.Context(), m.members[0], http.MethodGet, "/v1/traffic?limit=1000", nil, &traffic)
		gateways := map[netip.Addr]bool{}
		for _, flow := range traffic.Flows {
			if flow.Key.Proto != syscall.IPPROTO_TCP {
				gateways[flow.Gateway] = true
			}
		}
		if err == nil && len(gateways) != 2 {
			err = fmt.Errorf("the pings take the gateways %v, want both", gateways)
		}
		return err
	})
	return func() (all lab.PingResult) {
		for _, p := range pingers {
			got := p.Stop()
			all.Sent, all.Lost, all.Duplicates = all.Sent+got.Sent, all.Lost+got.Lost, all.Duplicates+got.Duplicates
			all.LongestOutage = max(all.LongestOutage, got.LongestOutage)
		}
		return all
	}
}

func wantNoLoss(t *testing.T, pings lab.PingResult) {
	t.Helper()
	if t.Log("pings:", pings); pings.Lost+pings.Duplicates > 0 || pings.Sent == 0 {
		t.Error("packets were lost or duplicated")
	}
}

func wantError(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Fatalf("got %v, want an error with %q", err, text)
		}
	}
}

// killLeader returns how long no new flow was steered. It leaves the cluster whole again.
func (m mesh) killLeader(t *testing.T) time.Duration {
	t.Helper()
	leader, _ := m.settle(t)
	killed := time.Now()
	leader.Kill()
	took := time.Since(killed) + m.untilSteered(t)
	labtest.Must(t, leader.Start())
	return took
}

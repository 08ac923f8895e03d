//go:build bench

package gateways

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// beside runs its cases at once, whatever -parallel says: shaped links set their pace, not the processor.
func beside(t *testing.T, cases map[string]func(*testing.T)) {
	var running sync.WaitGroup
	for name, run := range cases {
		running.Go(func() { t.Run(name, run) })
	}
	running.Wait()
}

func allOlsrd(t *testing.T, sc lab.Scenario) lab.Scenario {
	labtest.Olsrd(t)
	for i := range sc.Routers {
		sc.Routers[i].Kind = lab.Olsrd
	}
	sc.Controllers = nil
	return sc
}

func (m *hubMesh) goodput(transfers ...*lab.Download) lab.Rate {
	labtest.Must(m.t, lab.Sleep(m.t.Context(), 3*time.Second))
	rate, err := lab.Goodput(m.t.Context(), 10*time.Second, transfers...)
	labtest.Must(m.t, err)
	stopAll(m.t, transfers)
	return rate
}

func TestBenchUnequalUplinks(t *testing.T) {
	const sum = 17e6
	measure := func(m *hubMesh, least float64) {
		for _, uploads := range []bool{false, true} {
			transfers, shares := m.twelve(uploads)
			rate := float64(m.goodput(transfers...))
			m.t.Logf("uploads %v: %.2f Mbit/s, %.1f %% of the uplinks, flows %v", uploads, rate/1e6, 100*rate/sum, shares)
			if rate < least*sum {
				m.t.Errorf("want at least %.0f %%", 100*least)
			}
		}
	}
	beside(t, map[string]func(*testing.T){
		"olsdn": func(t *testing.T) {
			m := startHub(t, unequalUplinks())
			m.awaitGateways("small", "medium", "large")
			measure(m, 0.9)
		},
		"olsrd": func(t *testing.T) {
			m := startHub(t, allOlsrd(t, unequalUplinks()))
			m.awaitNearest("small")
			measure(m, 0)
		},
	})
}

// lastFailure opens a connection each 25 ms, and returns how long after the
// start the last one began that did not open at the first try.
func (m *hubMesh) lastFailure(window time.Duration) (last time.Duration) {
	var running sync.WaitGroup
	var mu sync.Mutex
	for start := time.Now(); time.Since(start) < window; time.Sleep(25 * time.Millisecond) {
		began := time.Since(start)
		running.Go(func() {
			if _, err := m.open(0, 500*time.Millisecond); err != nil {
				mu.Lock()
				defer mu.Unlock()
				last = max(last, began)
			}
		})
	}
	running.Wait()
	return last
}

func TestBenchGatewayPoweredOff(t *testing.T) {
	// olsrd takes the HELLOs' validity, 3 s here, to miss its neighbour.
	measure := func(links, victim, survivor string, more ...lab.Router) func(*testing.T) {
		return func(t *testing.T) {
			m := startHub(t, nearAndFar(links, more...))
			m.awaitNearest("near")
			m.awaitGateways("near", "far")
			m.idleBy(survivor)
			lost, _ := m.idleBy(victim)
			bystander := m.pingAvoiding(victim)
			time.Sleep(3*time.Second + rand.N(time.Second)) // anywhere between two probes
			labtest.Must(t, m.Isolate(victim, true))
			off, reset := time.Now(), make(chan time.Duration)
			go func() {
				if err := readByte(lost); !errors.Is(err, syscall.ECONNRESET) {
					t.Errorf("a connection by the dead gateway ended with: %v", err)
				}
				reset <- time.Since(off)
			}()
			took := m.lastFailure(6*time.Second) + 25*time.Millisecond
			t.Logf("new connections work after %.2f s; an idle one is reset after %.2f s", took.Seconds(), (<-reset).Seconds())
			if pings := bystander.Stop(); took > time.Second || pings.Lost > 0 {
				t.Errorf("want at most 1 s, and no ping lost on the other gateway: %v", pings)
			}
		}
	}
	legacy := func(name string) lab.Router { return lab.Router{Name: name, Kind: lab.Olsrd} }
	beside(t, map[string]func(*testing.T){
		"a neighbour":              measure("hub-near hub-relay-far", "near", "far", legacy("relay")),
		"behind olsrd":             measure("hub-near hub-relay-far", "far", "near", legacy("relay")),
		"the nearest behind olsrd": measure("hub-relay-near hub-a-b-far", "near", "far", legacy("relay"), lab.Router{Name: "a"}, lab.Router{Name: "b"}),
	})
}

func TestBenchDownloadOutlivesTheNearestGateway(t *testing.T) {
	const minute = 2e6 / 8 * 60
	download := func(m *hubMesh) error {
		m.awaitNearest("near")
		d, start := m.downloadBy("near", minute), time.Now()
		time.Sleep(20 * time.Second)
		m.turnToFar()
		err := d.Wait(70 * time.Second)
		m.t.Logf("%d of %d bytes after %.0f s: %v", d.Received(), int(minute), time.Since(start).Seconds(), err)
		return err
	}
	beside(t, map[string]func(*testing.T){
		"olsdn": func(t *testing.T) {
			m := startHub(t, twoWays())
			m.awaitGateways("far")
			labtest.Must(t, download(m))
		},
		"olsrd": func(t *testing.T) {
			if download(startHub(t, allOlsrd(t, twoWays()))) == nil {
				t.Error("the download survived plain OLSR, so this shows nothing")
			}
		},
	})
}

func TestBenchCap(t *testing.T) {
	m, _ := startOwned(t, false, "nat: yes, cap: 4Mbit")
	m.awaitGateways("gw")
	for _, uploads := range []bool{false, true} {
		transfers, _ := m.twelve(uploads)
		rate := m.goodput(transfers...)
		if t.Logf("uploads %v: %.2f Mbit/s under a cap of 4", uploads, float64(rate)/1e6); rate > 4.1e6 || rate < 3e6 {
			t.Error("want between 3 Mbit/s and the cap")
		}
	}
}

func TestBenchPublicServerFillsBothUplinks(t *testing.T) {
	const most = float64(publicUplinkRate) * 1448 / 1514 // of TCP in full frames
	startPublicMesh(t, true).spreadDownloads(func(downloads []*lab.Download) error {
		if rate, _ := lab.Goodput(t.Context(), time.Second, downloads...); float64(rate) < 1.2*most {
			return fmt.Errorf("the server starts with %v", rate)
		}
		rate, err := lab.Goodput(t.Context(), 5*time.Second, downloads...)
		t.Logf("the server sends %.2f times one uplink", float64(rate)/most)
		if err == nil && float64(rate) < 1.9*most {
			err = errors.New("that is under 1.9")
		}
		return err
	})
}

// The uplink works for longer than the hold in all, but never at a stretch.
func TestBenchFlappingUplink(t *testing.T) { checkFlapping(t, "3s") }

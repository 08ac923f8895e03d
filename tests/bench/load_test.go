//go:build bench

package bench

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// listeners are those who can hear an OLSR stream. Tuning changes only what olsrd sends.
var listeners = []contestant{olsdnd, olsrd}

// cpuTime adds up the time that all threads of a process have run, in the kernel too.
func cpuTime(t *testing.T, pid int) time.Duration {
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	if err != nil || len(threads) == 0 {
		t.Fatalf("process %d has no schedstat: %v", pid, err)
	}
	var total time.Duration
	for _, path := range threads {
		data, err := os.ReadFile(path)
		must(t, err)
		var ran time.Duration
		_, err = fmt.Sscan(string(data), &ran)
		must(t, err)
		total += ran
	}
	return total
}

func peakMiB(t *testing.T, pid int) float64 {
	var kib float64
	_, err := fmt.Sscan(procField(fmt.Sprintf("/proc/%d/status", pid), "VmHWM"), &kib)
	must(t, err)
	return kib / 1024
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// measureLoad fills in a row for CPU and, unless it is nil, one for memory.
func measureLoad(t *testing.T, g graph, count runs, cpu, memory *row) {
	contest(t, listeners, count, func(t *testing.T, c contestant, run int) {
		n, _ := startListener(t, c, g, run)
		pid := n.Daemon().Pid
		before, start := cpuTime(t, pid), time.Now()
		time.Sleep(window(30 * time.Second))
		cpu.add(c, milliseconds(cpuTime(t, pid)-before)/time.Since(start).Seconds())
		if memory != nil {
			memory.add(c, peakMiB(t, pid))
		}
	})
}

func TestLoad(t *testing.T) {
	small := newRow(t, load, "CPU hearing 1,000 nodes", "ms/s", timesOlsrd(1.0/3))
	growth := target{"≤ 5 × that at 1,000", ourMedian, func(*row) float64 { return 5 * ourMedian(small) }}
	large := newRow(t, load, "CPU hearing 5,000 nodes", "ms/s", timesOlsrd(1.0/3), growth)
	smallMemory := newRow(t, footprint, "peak resident memory, 1,000 nodes", "MiB", worstAtMost(16))
	largeMemory := newRow(t, footprint, "peak resident memory, 5,000 nodes", "MiB")
	together(t, map[string]func(*testing.T){
		"1000": func(t *testing.T) { measureLoad(t, syntheticGraph(1000), runs{3, 3}, small, smallMemory) },
		"5000": func(t *testing.T) { measureLoad(t, syntheticGraph(5000), runs{3, 3}, large, largeMemory) },
	})
}

func TestRealGraphs(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(labtest.Shared(t, "topologies"), "*.json"))
	must(t, err)
	tests := map[string]func(*testing.T){}
	for _, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), ".json")
		tests[name] = func(t *testing.T) {
			g := readGraph(t, path)
			measureLoad(t, g, runs{2, 2}, newRow(t, load, fmt.Sprintf("CPU hearing %s, %d nodes", name, g.size), "ms/s"), nil)
		}
	}
	together(t, tests)
}

func TestLatency(t *testing.T) {
	median := newRow(t, load, "changed TC to kernel route, 1,000 nodes, median", "ms")
	tail := newRow(t, load, "changed TC to kernel route, 1,000 nodes, 99th percentile", "ms", worstAtMost(10))
	contest(t, listeners, runs{3, 3}, func(t *testing.T, c contestant, run int) {
		n, s := startListener(t, c, syntheticGraph(1000), run)
		moves := make(chan lab.RouteEvent, 1024)
		must(t, n.WatchRoutes(func(e lab.RouteEvent) {
			if e.Dst.Addr() == s.beacon && !e.Deleted {
				moves <- e
			}
		}))
		var delays samples
		for to, end := 1, time.Now().Add(window(30*time.Second)); time.Now().Before(end); to = 1 - to {
			time.Sleep(tick + rand.N(2*tick))
			sent := s.steerBeacon(to)
			for moved := false; !moved; {
				select {
				case e := <-moves:
					if moved = e.Via == s.relays[to].addr && e.Time.After(sent); moved {
						delays = append(delays, milliseconds(e.Time.Sub(sent)))
					}
				case <-time.After(labtest.Patience):
					t.Fatal("the route did not follow the TC")
				}
			}
		}
		median.add(c, delays.median())
		tail.add(c, delays.quantile(0.99))
	})
}

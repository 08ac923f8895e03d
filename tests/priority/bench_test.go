//go:build bench

package priority

import (
	"encoding/binary"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const bulkFlows = 4

// startUnder keeps the lab's short OLSR timers, under which three seconds without a HELLO lose a neighbour.
func startUnder(t *testing.T, policy string) mesh {
	return startMesh(t, func(sc *lab.Scenario) { sc.Controllers[0].YAML = priorities(policy) })
}

// saturate runs bulk flows until the test ends, and returns once they overflow the link.
func (w way) saturate(t *testing.T, port uint16, download bool) *tally {
	arrived := w.bulk(t, port, bulkFlows, download)
	for range 20 {
		if rates(t, time.Second, arrived)[0] > 0.75*float64(linkRate) {
			return arrived
		}
	}
	t.Fatal("the bulk flows do not fill the link")
	return nil
}

// rates returns what each tally gains during the next window, in bit/s.
func rates(t *testing.T, window time.Duration, tallies ...*tally) []float64 {
	list, start := make([]float64, len(tallies)), time.Now()
	for i, c := range tallies {
		list[i] = float64(c.Load())
	}
	labtest.Must(t, lab.Sleep(t.Context(), window))
	for i, c := range tallies {
		list[i] = (float64(c.Load()) - list[i]) * 8 / time.Since(start).Seconds()
	}
	return list
}

// transfer times a high-priority transfer, from its handshake to its last byte.
func (w way) transfer(t *testing.T, download bool) time.Duration {
	const size = 5 << 20
	start := time.Now()
	sender, receiver := w.connect(t, highPort, download)
	go func() { _, _ = io.CopyN(sender, zeros{}, size) }()
	labtest.Must(t, receiver.SetDeadline(start.Add(time.Minute)))
	_, err := io.CopyN(io.Discard, receiver, size)
	labtest.Must(t, err)
	return time.Since(start)
}

// quality is that of a call. Its delays are round trips, so they hold the queue of either direction.
type quality struct {
	loss      float64
	mean, p99 time.Duration
}

// call sends 64 kbit/s to an echo, as G.711 does.
func (w way) call(t *testing.T, port uint16) quality {
	const packets, size, gap = 250, 160, 20 * time.Millisecond
	conn, start := w.dial(t, "udp", port), time.Now()
	labtest.Must(t, conn.SetDeadline(start.Add(packets*gap+time.Second)))
	go func() {
		for i := range time.Duration(packets) {
			time.Sleep(time.Until(start.Add(i * gap)))
			_, _ = conn.Write(binary.BigEndian.AppendUint64(make([]byte, size-8), uint64(time.Since(start))))
		}
	}()
	var delays []time.Duration
	var sum time.Duration
	for buffer := make([]byte, size); len(delays) < packets; {
		if _, err := conn.Read(buffer); err != nil {
			break
		}
		delay := time.Since(start) - time.Duration(binary.BigEndian.Uint64(buffer[size-8:]))
		delays, sum = append(delays, delay), sum+delay
	}
	if len(delays) == 0 {
		t.Fatal("no packet of the call came back")
	}
	slices.Sort(delays)
	return quality{1 - float64(len(delays))/packets, sum / time.Duration(len(delays)), delays[len(delays)*99/100]}
}

func TestBenchBesideBulkFlows(t *testing.T) {
	for _, policy := range []string{"single-priority", "single-flow"} {
		t.Run(policy, func(t *testing.T) {
			m := startUnder(t, policy)
			check := m.upsets(t)
			t.Run("inside the mesh", func(t *testing.T) { m.inMesh().besideBulk(t, false) })
			t.Run("downloads in a tunnel", func(t *testing.T) { m.toInternet(m.laptop).besideBulk(t, true) })
			check()
		})
	}
}

func (w way) besideBulk(t *testing.T, download bool) {
	w.echo(t, voicePort)
	alone, quiet := w.transfer(t, download), w.call(t, voicePort)
	bulk := w.saturate(t, normalPort, download)
	beside, busy := w.transfer(t, download), w.call(t, voicePort)
	ratio, added := beside.Seconds()/alone.Seconds(), busy.mean-quiet.mean
	t.Logf("the transfer takes %v alone and %v beside bulk flows: %.3f times", alone.Round(time.Millisecond), beside.Round(time.Millisecond), ratio)
	t.Logf("the call loses %.1f %% and gains %v of delay (99th percentile: from %v to %v)", 100*busy.loss, added, quiet.p99, busy.p99)
	if ratio > 1.1 {
		t.Error("the transfer may take at most 1.1 times as long")
	}
	if busy.loss >= 0.01 || added >= 20*time.Millisecond {
		t.Error("the call must lose under 1 %, and gain under 20 ms")
	}
	// What the higher priorities no longer use goes back to the bulk flows.
	if rate := rates(t, 2*time.Second, bulk)[0]; rate < 0.75*float64(linkRate) {
		t.Errorf("afterwards the bulk flows get only %.1f Mbit/s", rate/1e6)
	}
}

func TestBenchShares(t *testing.T) {
	m := startUnder(t, "multiple-priorities")
	check, w := m.upsets(t), m.inMesh()
	// Each priority joins in turn, so those that are idle must leave their share to the others.
	var tallies []*tally
	var weights []float64
	for _, class := range []struct {
		port   uint16
		weight float64
	}{{lowPort, 2}, {normalPort, 3}, {highPort, 5}} {
		tallies, weights = append(tallies, w.bulk(t, class.port, bulkFlows, false)), append(weights, class.weight)
		rates(t, 2*time.Second) // slow start
		got := rates(t, 8*time.Second, tallies...)
		if total := sum(got); total < 0.85*float64(linkRate) {
			t.Errorf("%d priorities together get only %.1f Mbit/s", len(got), total/1e6)
		}
		for i, rate := range got {
			share, want := rate/sum(got), weights[i]/sum(weights)
			t.Logf("of the weights %v, %v gets %.2f Mbit/s: %.1f %% for %.1f %%", weights, weights[i], rate/1e6, 100*share, 100*want)
			if math.Abs(share/want-1) > 0.1 {
				t.Error("that is not within a tenth of its share")
			}
		}
	}
	check()
}

func sum(list []float64) (total float64) {
	for _, v := range list {
		total += v
	}
	return total
}

// The highest priority fills the link both ways, for longer than a neighbour or a session may be silent.
func TestBenchControlUnderSaturation(t *testing.T) {
	m := startUnder(t, "single-flow")
	check, w := m.upsets(t), m.inMesh()
	up, down := w.saturate(t, highPort, false), w.saturate(t, highPort, true)
	w.echo(t, voicePort)
	flood := w.dial(t, "udp", voicePort)
	const duration, perTick = 20 * time.Second, 12 // 11.5 Mbit/s
	before := up.Load() + down.Load()
	for start, tick := time.Now(), time.Tick(10*time.Millisecond); time.Since(start) < duration; <-tick {
		for range perTick {
			_, _ = flood.Write(make([]byte, 1200))
		}
	}
	check()
	counts := queues(m.home, queueOf(t, m.home, "wlan0"))
	t.Logf("the realtime flood left the high priority %d bytes; the queues have sent and dropped %v", up.Load()+down.Load()-before, counts)
	if counts[realtimeClass].dropped == 0 || counts[linkClass].dropped+counts[controlClass].dropped > 0 {
		t.Error("the flood must overflow its own queue, and neither of the mesh's")
	}
	if log := m.home.Log(); strings.Contains(log, "does not answer probes") {
		t.Errorf("a path failed:\n%s", log)
	}
}

//go:build bench

package sim_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/sim"
	"github.com/olsdn/olsdn/olsr"
)

// wraps counts how often a sequence number has come round.
type wraps struct {
	last  uint16
	count int
}

func (w *wraps) see(seq uint16) {
	if seq < w.last {
		w.count++
	}
	w.last = seq
}

// A month also outlasts 2^16 seconds and 2^31 milliseconds. No router restarts.
func TestAMonthCrossesEverySequenceWrap(t *testing.T) {
	const days, step = 31, 30 * time.Second
	m := sim.New(1)
	ring := m.Ring(4, olsr.DefaultConfig())
	a, b := ring[0], ring[1]
	m.Converge()
	for _, n := range ring {
		n.Observe = func(out olsr.Output) {
			if len(out.Withdrawn) > 0 && !a.LinkTo(b).Cut {
				t.Fatalf("on %v, %s lost %v", m.Now(), n.Name, out.Withdrawn)
			}
		}
	}
	var packets, messages, ansns wraps
	for range days {
		for i := range int(24 * time.Hour / step) {
			// Each change of quality takes an ANSN.
			a.Interfaces[0].Multipliers = map[netip.Addr]float64{{}: 1 - float64(i%2)/4}
			a.Router.SetInterfaces(m.Now(), a.Interfaces)
			m.Run(step)
			if i%120 == 0 {
				packets.see(packetSeqOf(m, a, b))
				seq, ansn := numbersOf(m, a, b)
				messages.see(seq)
				ansns.see(ansn)
			}
		}
		// The mesh must still follow a change, which a stale number would hide.
		for _, cut := range []bool{true, false} {
			a.LinkTo(b).Cut = cut
			m.Run(3 * time.Minute)
			checkShortest(t, m)
			checkReported(t, m)
		}
	}
	t.Logf("wraps: %d of packets, %d of messages, %d of ANSNs", packets.count, messages.count, ansns.count)
	if min(packets.count, messages.count, ansns.count) == 0 {
		t.Error("a sequence number has not wrapped")
	}
}

func packetSeqOf(m *sim.Mesh, sender, hearer *sim.Node) (seq uint16) {
	for _, l := range hearer.Router.Snapshot(m.Now()).Links {
		if l.Remote == sender.Addr() {
			seq = l.PacketSeq
		}
	}
	return seq
}

func numbersOf(m *sim.Mesh, sender, hearer *sim.Node) (seq, ansn uint16) {
	for _, tc := range hearer.Router.Snapshot(m.Now()).Topology {
		if tc.Addr == sender.Addr() {
			seq, ansn = tc.Seq, tc.ANSN
		}
	}
	return seq, ansn
}

package steer

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/inet"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/api"
)

func always(s Standing) func(api.Flow) Standing { return func(api.Flow) Standing { return s } }

func TestDoubtComesQuicklyUnlessThePathIsLossy(t *testing.T) {
	n := newNetwork(t, flows...)
	table := n.routers[ingress]
	silentUntilDoubted := func() (took time.Duration) {
		n.broken[gateway] = true
		for table.Hurry(gateway); !table.Doubts(gateway) && took < time.Minute; took += ProbeTick {
			n.run(ProbeTick)
		}
		n.broken[gateway] = false
		return took
	}
	n.run(1200 * time.Millisecond)
	if took := silentUntilDoubted(); took != 3*ProbeTick || !table.Leads(gateway) {
		t.Errorf("doubt took %v, and must not fail the path", took)
	}
	if n.run(ProbeTick); table.Doubts(gateway) {
		t.Error("an answer left the doubt")
	}
	if took := silentUntilDoubted(); took != 6*ProbeTick {
		t.Errorf("after three lost probes doubt took %v", took)
	}
	n.run(10 * time.Minute)
	if took := silentUntilDoubted(); took != 3*ProbeTick {
		t.Errorf("long after the losses doubt took %v", took)
	}
}

func TestAnOrphansNextPacketDecides(t *testing.T) {
	routed := key
	routed.Src = addr("203.0.113.7")
	for name, c := range map[string]struct {
		header   Header
		standing Standing
		want     Fate
	}{
		"it never opened":           {Header{Key: key}, Doubted, Anew},
		"it opened after all":       {Header{Key: key, Running: true}, Doubted, Restore},
		"its gateway is back":       {Header{Key: key, Running: true}, Working, Restore},
		"its NAT is gone":           {Header{Key: key, Running: true}, Dead, Reset},
		"its ports are used again":  {Header{Key: key}, Dead, Anew},
		"its address may be public": {Header{Key: routed, Running: true}, Dead, Anew},
	} {
		var o Orphans
		f := api.Flow{Key: c.header.Key, Gateway: gateway, Path: direct.ID}
		o.Adopt(f)
		if got, fate := o.Hear(c.header, always(c.standing)); fate != c.want || fate == Restore && got != f {
			t.Errorf("%s: fate %d, with %+v", name, fate, got)
		}
	}
}

func TestOnlyYoungConnectionsLoseTheirRuleToDoubt(t *testing.T) {
	var o Orphans
	old := flows[0]
	old.Key.SrcPort++
	o.Opened(old)
	for range youngTicks + 1 {
		o.Tick(always(Working))
	}
	o.Opened(flows[0])
	o.Opened(flows[1]) // not TCP, so nothing would tell whether it has opened
	if w := o.Tick(always(Doubted)); !slices.Equal(w.End, []api.FlowKey{key}) {
		t.Errorf("ended %v", w.End)
	}
	if w := o.Tick(always(Working)); !slices.Equal(w.Restore, flows[:1]) {
		t.Errorf("restored %v", w.Restore)
	}
}

func TestSilentOrphansAreNudgedAfterAGraceAndThenForgotten(t *testing.T) {
	var o Orphans
	o.Adopt(flows[0])
	var at []int
	for tick := 1; tick <= orphanTicks+1; tick++ {
		if len(o.Tick(always(Dead)).Nudge) > 0 {
			at = append(at, tick)
		}
	}
	if !slices.Equal(at, []int{3, 8, 13}) || len(o.held) > 0 {
		t.Errorf("nudged at ticks %v, and %d are left", at, len(o.held))
	}
}

func TestResetFitsTheClientsAck(t *testing.T) {
	key6 := api.FlowKey{Src: pair6.Src, Dst: pair6.Dst, Proto: rule.ProtoTCP, SrcPort: 7, DstPort: 80}
	for _, k := range []api.FlowKey{key, key6} {
		from, to := ends(k)
		ack := framed(k, radio.MAC, inet.Segment(from, to, 1, inet.ACK))
		be.PutUint32(ack[len(ack)-tcpLen+8:], 0xfeedface)
		reset, ok := ResetFor(ack, radio.MAC)
		h, _ := ParseHeader(reset)
		if !ok || h.Key != k.Reverse() {
			t.Fatalf("%v is answered with %+v", k, h)
		}
		tcp := reset[len(reset)-tcpLen:]
		if sum := inet.Checksum(k.Src.AsSlice(), k.Dst.AsSlice(), []byte{0, 6, 0, 20}, tcp); sum != 0 || be.Uint32(tcp[4:]) != 0xfeedface || tcp[13] != inet.RST {
			t.Errorf("%v is answered with % x", k, tcp)
		}
		if _, ok := ResetFor(framed(k, radio.MAC, inet.Segment(from, to, 1, inet.RST|inet.ACK)), radio.MAC); ok {
			t.Error("a reset was answered")
		}
	}
}

func TestALegacyGatewaysFlowIsRecoveredWithItsExit(t *testing.T) {
	want := api.Flow{Key: key, Gateway: addr("10.0.0.99"), Path: direct.ID, Via: gateway}
	table := New(rule.IPv4)
	table.SetState(api.State{Paths: []api.Path{direct}, Flows: []api.Flow{want}})
	table.Plan(Mesh{Self: ingress, Arrival: radio, Reaches: func(netip.Addr) bool { return true }})
	var r Recovery
	for rule := range table.Rules() {
		r.Add(rule.Key, rule.Cookie)
	}
	if got := r.State().Flows; len(got) != 1 || got[0] != want {
		t.Errorf("got %+v", got)
	}
}

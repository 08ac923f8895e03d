package olsr

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// chain returns a router with routes along 1-2-3.
func chain() *fixture {
	f := newFixture(DefaultConfig(), 1)
	f.deliver(2, f.advertise(2, 100, map[int]uint8{1: 255, 3: 255}), f.advertise(3, 100, map[int]uint8{2: 255}))
	f.run(5 * time.Second)
	return f
}

func TestEachMessageIsRelayedOnceHoweverItsNumberJumps(t *testing.T) {
	f := newFixture(DefaultConfig(), 2)
	numbers := []uint16{5, 40000, 6, 65535, 0, 20000, 4, 40001, 9000}
	for range 40 {
		for i, seq := range numbers {
			m := f.message(222, 9, []byte{1, 2, 3, 4})
			m.Seq = seq
			f.deliver(2+i%2, m)
		}
	}
	if got := len(f.out.Messages); got != len(numbers) {
		t.Errorf("%d messages were passed on to plugins, want %d", got, len(numbers))
	}
	var relayed []uint16
	for _, m := range f.run(3 * time.Second) {
		if m.Type == 222 && m.TTL == 199 && m.Hops == 1 {
			relayed = append(relayed, m.Seq)
		}
	}
	if !slices.Equal(relayed, numbers) {
		t.Errorf("relayed %v, want %v", relayed, numbers)
	}
}

func TestRelaysAreAggregatedWithinTheMTU(t *testing.T) {
	f := newFixture(DefaultConfig(), 1)
	before := f.counters
	for range 100 {
		f.deliver(2, f.message(222, 9, make([]byte, 100)))
	}
	f.run(2 * time.Second)
	// 13 messages of 112 bytes fit in 1,472.
	if packets := f.counters.PacketsOut - before.PacketsOut; f.counters.Relayed != 100 || packets < 8 || packets > 10 {
		t.Errorf("%d messages left in %d packets", f.counters.Relayed, packets)
	}
}

func TestFisheye(t *testing.T) {
	f := newFixture(DefaultConfig(), 1)
	var ttls []byte
	for range 60 {
		f.greet(2, time.Hour)
		for _, m := range f.run(3 * time.Second) {
			if m.Type == wire.TypeLQTC {
				ttls = append(ttls, m.TTL)
			}
		}
	}
	if want := "\xff\xff\xff\x02\x08\x02\x10\x02\x08\x02\xff\x02\x08"; !strings.Contains(string(ttls), want) {
		t.Errorf("TTLs %v lack %v", ttls, []byte(want))
	}
}

// RFC 3626 section 9.5, step 2, and olsrd's reading of a restart.
func TestStaleAndRestartedTCs(t *testing.T) {
	withoutThree := map[int]uint8{1: 255}
	f := chain()
	late := f.advertise(2, 99, withoutThree)
	late.Seq = f.nodes.find(routerAddr(2)).tc.seq - 1
	if f.deliver(2, late); !f.routesTo(3) {
		t.Fatal("a late TC was believed")
	}
	if f.deliver(2, f.advertise(2, 50000, withoutThree)); !f.routesTo(3) {
		t.Fatal("one stray TC was believed")
	}
	if f.deliver(2, f.advertise(2, 50000, withoutThree)); f.routesTo(3) {
		t.Fatal("the second TC after a restart was not believed")
	}

	f = chain()
	f.run(lateLimit)
	if f.deliver(2, late); f.routesTo(3) {
		t.Fatal("a restart just behind the old numbers went unnoticed")
	}
}

// RFC 3626 section 14.3, with its proposed constants.
func TestHysteresis(t *testing.T) {
	cfg := DefaultConfig()
	cfg.Metric, cfg.Hysteresis = MetricHopCount, &Hysteresis{Scaling: 0.5, High: 0.8, Low: 0.3}
	f := newColdFixture(cfg)
	for hellos, want := range []bool{false, false, true} {
		if f.greet(2, 2*time.Second); f.routesTo(2) != want {
			t.Fatalf("after %d HELLOs, route = %v", hellos+1, !want)
		}
	}
	if f.run(4 * time.Second); !f.routesTo(2) {
		t.Fatal("one missed HELLO lost the link")
	}
	if f.run(2 * time.Second); f.routesTo(2) || f.Snapshot(f.clock).Links[0].Status != wire.LinkLost {
		t.Fatal("two missed HELLOs did not lose the link")
	}
}

func TestCostsAreOlsrds(t *testing.T) {
	for _, c := range []struct {
		metric  Metric
		lq, nlq uint8
		want    Cost
	}{
		{MetricETXFF, 255, 255, 1024}, {MetricETXFF, 128, 200, 2601}, {MetricETXFF, 24, 255, CostBroken},
		{MetricETXFFEth, 255, 255, 102}, {MetricETXFFEth, 254, 255, 1024}, {MetricETXFFEth, 127, 199, 2601},
		{MetricETXFPM, 30, 30, CostBroken}, {MetricHopCount, 0, 0, 1024},
	} {
		if got := c.metric.cost(c.lq, c.nlq); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestNonsenseIsCountedAndChangesNothing(t *testing.T) {
	f := chain()
	packet := (&wire.Packet{Messages: []wire.Message{f.advertise(2, 101, map[int]uint8{1: 255})}}).Append(nil)
	for size := range len(packet) {
		f.Receive(f.clock, "mesh0", routerAddr(2), packet[:size])
	}
	f.deliver(2, f.message(wire.TypeLQTC, 2, []byte{0, 101, 255, 255, 10, 0, 0, 1}))
	f.deliver(2, f.message(wire.TypeLQHello, 2, nil))
	f.deliver(2, wire.Message{Type: wire.TypeHNA, Originator: netip.IPv4Unspecified(), TTL: 9})
	if got, want := f.counters.Malformed, uint64(len(packet)+3); got != want || !f.routesTo(3) {
		t.Errorf("counted %d malformed packets, want %d; route kept: %v", got, want, f.routesTo(3))
	}
}

func TestInventedRoutersFillTheTableAndLeaveAgain(t *testing.T) {
	f := chain()
	for n := range 2 * maxNodes {
		m := f.advertise(1000+n, 1, map[int]uint8{999: 255})
		m.Validity = wire.TimeOf(10 * time.Second)
		f.deliver(2, m)
		f.Advance(f.clock)
	}
	if len(f.nodes.all) > maxNodes || f.counters.OverLimit == 0 || !f.routesTo(3) {
		t.Fatalf("%d routers, %d refusals, route kept: %v", len(f.nodes.all), f.counters.OverLimit, f.routesTo(3))
	}
	f.idle(3 * maxSweepGap)
	if len(f.nodes.all) != 3 || len(f.routes.dests) != 3 || f.edgeCount != 4 {
		t.Errorf("%d routers, %d prefixes and %d edges remain", len(f.nodes.all), len(f.routes.dests), f.edgeCount)
	}
}

func TestAnUnchangedTCAllocatesNothing(t *testing.T) {
	f := chain()
	packet := wire.Packet{Messages: []wire.Message{f.advertise(3, 100, map[int]uint8{2: 255}), f.announce(3, "192.168.0.0/24")}}
	var data []byte
	if allocs := testing.AllocsPerRun(5000, func() {
		packet.Messages[0].Seq += 2
		packet.Messages[1].Seq += 2
		data = packet.Append(data[:0])
		f.Receive(f.clock, "mesh0", routerAddr(2), data)
		f.Advance(f.clock)
	}); allocs > 0 {
		t.Errorf("%v allocations a packet", allocs)
	}
}

func TestRestore(t *testing.T) {
	f := chain()
	f.deliver(2, f.announce(3, "192.168.0.0/24"))
	f.run(0)
	state := f.Save(f.clock, nil)

	next := newColdFixture(DefaultConfig())
	if err := next.Restore(next.clock, time.Second, state); err != nil {
		t.Fatal(err)
	}
	first := next.run(0)[0]
	if !slices.Equal(next.Routes(), f.Routes()) || first.Seq-f.origin.seq > 8192 {
		t.Errorf("routes %v, want %v; first message %d after %d", next.Routes(), f.Routes(), first.Seq, f.origin.seq)
	}

	next = newColdFixture(DefaultConfig())
	if err := next.Restore(next.clock, 2*time.Hour, state); err != nil || next.routesTo(2) {
		t.Errorf("stale state: error %v, route %v", err, next.routesTo(2))
	}
	for i := range state {
		torn := slices.Clone(state)
		torn[i] ^= 1
		if next.Restore(next.clock, 0, torn) == nil || next.Restore(next.clock, 0, state[:i]) == nil || next.routesTo(2) {
			t.Fatalf("state damaged at byte %d was accepted", i)
		}
	}
}

func TestAPassiveRouterContinuesWhatItOverheard(t *testing.T) {
	cfg := DefaultConfig()
	cfg.Passive = true
	f := newColdFixture(cfg)
	f.greet(2, time.Hour)
	own := f.advertise(1, 777, map[int]uint8{2: 255})
	f.deliver(1, f.helloFrom(1, entry(2, wire.LinkSymmetric, wire.NeighborSymmetric)), own)
	f.deliver(2, f.advertise(2, 1, map[int]uint8{1: 255}))
	if sent := f.run(10 * time.Second); len(sent) > 0 || !f.routesTo(2) || f.Routes()[0].Cost != CostUnit {
		t.Fatalf("sent %d messages, and has routes %v", len(sent), f.Routes())
	}
	next := newColdFixture(DefaultConfig())
	if err := next.Restore(next.clock, 0, f.Save(f.clock, nil)); err != nil {
		t.Fatal(err)
	}
	tc := next.run(0)[1]
	if err := next.tc.Decode(wire.IPv4, true, tc.Body); err != nil || tc.Seq-own.Seq > 8192 || next.tc.ANSN-777 > 1024 {
		t.Errorf("the successor goes on with number %d and ANSN %d (%v)", tc.Seq, next.tc.ANSN, err)
	}
}

func FuzzReceive(f *testing.F) {
	seed := chain()
	for _, m := range []wire.Message{seed.advertise(3, 101, map[int]uint8{2: 9, 4: 200}), seed.announce(3, "0.0.0.0/0")} {
		f.Add(m.Append(nil), uint8(0))
	}
	f.Add(seed.Save(seed.clock, nil)[stateHeaderSize:], uint8(4))
	f.Fuzz(func(t *testing.T, messages []byte, metric uint8) {
		cfg := DefaultConfig()
		cfg.Metric, cfg.SmartGateway = Metric(metric%5), metric&8 != 0
		r := newFixture(cfg, 2)
		packet := append(make([]byte, wire.PacketHeaderSize), messages...)
		wire.PutPacketHeader(packet, 1)
		r.Receive(r.clock, "mesh0", routerAddr(2), packet)
		r.run(3 * time.Second)
		r.replay(r.packet.Messages, 0)
		r.run(3 * time.Second)
		next := New(r.clock, cfg, rand.New(rand.NewPCG(1, 1)))
		next.SetInterfaces(r.clock, r.Snapshot(r.clock).Interfaces)
		if err := next.Restore(r.clock, 0, r.Save(r.clock, nil)); err != nil {
			t.Error(err)
		}
	})
}

func TestAWithdrawnNetworkEndsAtOnce(t *testing.T) {
	for network, wantTCs := range map[string]int{"192.168.7.0/24": 0, "0.0.0.0/0": nudgeCount} {
		f := chain()
		cfg := f.cfg
		cfg.HNA = []netip.Prefix{netip.MustParsePrefix(network)}
		f.Configure(f.clock, cfg)
		f.run(5 * time.Second)
		cfg.HNA = nil
		f.Configure(f.clock, cfg)
		if !slices.ContainsFunc(f.run(0), func(m wire.Message) bool { return m.Type == wire.TypeHNA && m.Validity.Duration() < withdrawing }) {
			t.Errorf("%s was not withdrawn", network)
		}
		const periodic = 5 // at most, in that time
		before := f.counters.TCsSent
		f.run(20 * time.Second)
		if sent := int(f.counters.TCsSent - before); sent < wantTCs || sent > wantTCs+periodic {
			t.Errorf("%d TCs followed the end of %s, want %d beside the periodic ones", sent, network, wantTCs)
		}
	}
}

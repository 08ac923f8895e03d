package olsr

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// These tests hold what we send to what olsrd can take.

func TestPacketNumbersStartWhereOlsrdCountsNoLoss(t *testing.T) {
	r := New(time.Time{}, DefaultConfig(), rand.New(rand.NewPCG(1, 1)))
	const forming = 1000 // packets, in which the first links come up
	for range 10_000 {
		if seq := r.newIface().packetSeq; seq <= 256 || seq+forming < seq {
			t.Fatalf("packet numbers start at %d", seq)
		}
	}
}

// aliases returns what the MIDs among the messages announce.
func aliases(t *testing.T, sent []wire.Message) (addrs []netip.Addr) {
	t.Helper()
	for _, m := range sent {
		if m.Type == wire.TypeMID {
			var mid wire.MID
			if err := mid.Decode(wire.IPv4, m.Body); err != nil {
				t.Fatal(err)
			}
			addrs = append(addrs, mid.Addrs...)
		}
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.Compact(addrs)
}

func TestAnotherRoutersMainAddressIsNotAnnouncedAsAnAlias(t *testing.T) {
	f := chain()
	taken, free := routerAddr(3), routerAddr(50)
	f.SetInterfaces(f.clock, []Interface{
		DefaultInterface("mesh0", routerAddr(1)), DefaultInterface("mesh1", taken), DefaultInterface("mesh2", free),
	})
	if !slices.ContainsFunc(f.Advance(f.clock).Events, func(ev Event) bool { return ev.Kind == EventDuplicateAddress }) {
		t.Error("the admin is not told")
	}
	if got := aliases(t, f.run(20*time.Second)); !slices.Equal(got, []netip.Addr{free}) {
		t.Errorf("announced %v, want only %v", got, free)
	}
	if got := aliases(t, f.run(time.Minute)); !slices.Contains(got, taken) {
		t.Errorf("with the other router silent, announced only %v", got)
	}
}

func TestAFormerMainAddressIsAnnouncedDespiteItsEcho(t *testing.T) {
	f := chain()
	cfg := f.cfg
	cfg.MainAddr = routerAddr(50)
	f.Configure(f.clock, cfg)
	f.deliver(2, f.advertise(1, 7, map[int]uint8{2: 255}))
	if got := aliases(t, f.run(10*time.Second)); !slices.Equal(got, []netip.Addr{routerAddr(1)}) {
		t.Errorf("announced %v", got)
	}
}

// A goodbye may come by a slow way, after the successor's first TC. Like olsrd,
// the receiver would take two different TCs out of sequence for a restart.
func TestALateGoodbyeDoesNotEndTheSuccessor(t *testing.T) {
	leaving := newColdFixture(DefaultConfig())
	leaving.setMainAddr(routerAddr(3))
	f := chain()
	successor := f.nodes.find(routerAddr(3)).tc
	leaving.origin.seq, leaving.origin.ansn = successor.seq-seqLeap, successor.ansn-ansnLeap
	for _, p := range leaving.Goodbye(leaving.clock) {
		var packet wire.Packet
		if err := packet.Decode(wire.IPv4, p.Data); err != nil {
			t.Fatal(err)
		}
		f.deliver(2, slices.DeleteFunc(packet.Messages, func(m wire.Message) bool { return m.Type != wire.TypeLQTC })...)
	}
	if !f.routesTo(3) {
		t.Error("the successor has lost its route")
	}
}

// On a full disk, one successor after another reads the same state. olsrd
// ignores up to 32 TCs whose numbers are a little behind the last.
func TestSuccessorsOfOneStateNeverFallBehind(t *testing.T) {
	f := chain()
	state := f.Save(f.clock, nil)
	last := f.origin
	for age := time.Second; age < 15*time.Minute; age *= 3 {
		next := newColdFixture(DefaultConfig())
		if err := next.Restore(next.clock, age, state); err != nil {
			t.Fatal(err)
		}
		if o := next.origin; !wire.Newer(o.seq, last.seq) || !wire.Newer(o.ansn, last.ansn) {
			t.Fatalf("after %v, number %d and ANSN %d follow %d and %d", age, o.seq, o.ansn, last.seq, last.ansn)
		}
		next.run(2 * age)
		last = next.origin
	}
}

package doctor

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"testing"

	olsrwire "github.com/olsdn/olsdn/olsr/wire"
)

func TestLossIsNotTakenForASmallMTU(t *testing.T) {
	rng, wrong := rand.New(rand.NewPCG(1, 2)), 0
	for _, limit := range []int{576, 1499, 1500} {
		exact := 0
		for range 200 {
			got := largestSize(1500, func(size int) (large, small bool) { return size <= limit && rng.Float64() > 0.2, rng.Float64() > 0.1 })
			if got == limit {
				exact++
			} else if got != 0 {
				t.Fatalf("a link that carries %d is said to carry %d", limit, got)
			}
		}
		if exact < 180 {
			t.Errorf("the limit %d was found only %d times of 200", limit, exact)
		}
	}
	for range 200 {
		weak := func(size int) (large, small bool) {
			return rng.Float64() < math.Pow(0.9, float64(size)/smallPing), rng.Float64() < 0.9
		}
		if got := largestSize(1500, weak); got != 0 && got != 1500 {
			wrong++
		}
	}
	if wrong > 10 {
		t.Errorf("a link that loses nine in ten large packets was given an MTU %d times of 200", wrong)
	}
	if got := largestSize(1500, func(int) (bool, bool) { return false, false }); got != 0 {
		t.Errorf("a neighbour that answers no ping is said to carry %d", got)
	}
}

func TestNamesStayWordsInAFix(t *testing.T) {
	for name, want := range map[string]string{"eth0.2": "eth0.2", "a;b": "'a;b'", "a'b": `'a'\''b'`, "a$(b)c": "'a$(b)c'"} {
		if got := shellWord(name); got != want {
			t.Errorf("%q: got %s", name, got)
		}
	}
}

func FuzzWire(f *testing.F) {
	hello := append(make([]byte, 24), 0, 24, 0, 0, 0, 16, 0, 1, olsrwire.TypeLQHello, 0, 0, 12, 10, 0, 0, 2, 1, 0, 0, 1)
	for n := range len(hello) + 1 {
		f.Add(hello[:n], n%2 == 1)
	}
	f.Fuzz(func(t *testing.T, packet []byte, ipv6 bool) {
		w := wire{senders: map[netip.Addr]*sender{}}
		w.note(packet, ipv6, "mac")
		for addr := range w.senders {
			if !addr.IsValid() || addr.Is6() != ipv6 {
				t.Errorf("sender %v", addr)
			}
		}
	})
}

package lease

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/olsdn/olsdn/internal/limit/limittest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

func TestLimitOfLeases(t *testing.T) {
	for dst, room := range map[string]int{"10.2.0.1": api.MaxLeases, "239.1.1.1": api.MaxTrees} {
		q, rose := request(t, `"dst":"`+dst+`"`), limittest.Watch(t, "leases")
		numbered := func(n int) Record {
			q.Src = netip.AddrFrom4([4]byte{10, 1, byte(n >> 8), byte(n)})
			r, _ := New(fmt.Sprint(n), "", q, noon)
			return r
		}
		_ = store.Memory().Update(t.Context(), func(tx *store.Tx) error {
			for n := range room {
				Table.Put(tx, fmt.Sprint(n), numbered(n))
			}
			if more, again := Admit(tx, numbered(room), noon), Admit(tx, numbered(0), noon); more == nil || again != nil {
				t.Errorf("to %s, a new lease gets %v and a renewal %v", dst, more, again)
			}
			return nil
		})
		rose(1)
	}
}

func TestLimitOfQuotas(t *testing.T) {
	rose := limittest.Watch(t, "quotas")
	_ = store.Memory().Update(t.Context(), func(tx *store.Tx) error {
		for n := range maxQuotas + 1 {
			if err := SetQuota(tx, fmt.Sprint(n), api.QuotaChange{}); (err == nil) != (n < maxQuotas) {
				t.Errorf("quota %d: %v", n+1, err)
			}
		}
		if err := SetQuota(tx, "0", api.QuotaChange{Flows: new(3)}); err != nil || QuotaOf(tx, "0").Flows != 3 {
			t.Errorf("a known quota cannot change: %v", err)
		}
		return nil
	})
	rose(1)
}

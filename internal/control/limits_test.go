package control

import (
	"fmt"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/internal/limit/limittest"
)

func TestLimitOfClients(t *testing.T) {
	path, _, first := serve(t)
	rose, ask := limittest.Watch(t, "control_clients"), Request{Networks: &Query{}}
	for n := 1; n <= maxClients; n++ {
		c, err := Dial(path)
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		if _, err := c.Do(t.Context(), ask); (err == nil) != (n < maxClients) {
			t.Errorf("client %d: %v", n+1, err)
		}
	}
	if _, err := first.Do(t.Context(), ask); err != nil {
		t.Errorf("the first client: %v", err)
	}
	rose(1)
}

func TestLimitOfLeases(t *testing.T) {
	l, rose := &leases{router: newFakeRouter()}, limittest.Watch(t, "control_leases")
	for n := range maxLeases + 1 {
		if _, err := l.take(&visit{}, Lease{Name: fmt.Sprint(n), Networks: internet}); (err == nil) != (n < maxLeases) {
			t.Errorf("lease %d: %v", n+1, err)
		}
	}
	if resp, err := l.take(&visit{}, Lease{Name: "0", Keep: true}); err != nil || !slices.Equal(resp.Leased, internet) {
		t.Errorf("the first lease has %v, %v", resp.Leased, err)
	}
	rose(1)
}

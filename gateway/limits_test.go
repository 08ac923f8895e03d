package gateway

import (
	"net/netip"
	"testing"

	"github.com/olsdn/olsdn/internal/limit/limittest"
)

func TestLimitOfBonds(t *testing.T) {
	b, _ := NewBonds(PerClient)
	rose, exit := limittest.Watch(t, "gateway_bonds"), netip.MustParseAddr("192.0.2.1")
	first := netip.MustParseAddr("10.0.0.0")
	client := first
	for range maxBonds {
		b.Begin(client, exit, exit)
		client = client.Next()
	}
	if b.Begin(client, exit, exit) || !b.Begin(first, exit, client) || b.Gateway(first, exit) != exit {
		t.Error("a new client got a bond, or an old one lost its own")
	}
	rose(1)
}

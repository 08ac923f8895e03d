package nameservice

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/limit/limittest"
)

func TestLimitOfNames(t *testing.T) {
	heard, now, rose := table{routers: map[netip.Addr][]entry{}}, time.Now(), limittest.Watch(t, "names")
	var records []record
	for i := range maxPerRouter + 1 {
		records = append(records, host(2, fmt.Sprint("n", i)))
	}
	const routers = maxEntries / maxPerRouter
	for n := range byte(routers) {
		heard.learn(ip(n), records, now)
	}
	rose(routers)
	heard.learn(ip(routers), records[:1], now)
	rose(1)
	if !heard.learn(ip(0), records[:maxPerRouter], now) || heard.size != maxEntries {
		t.Errorf("known names are refused, or %d are held", heard.size)
	}
	rose(0)
}

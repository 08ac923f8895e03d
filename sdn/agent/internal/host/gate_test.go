package host

import (
	"fmt"
	"testing"

	"github.com/google/nftables"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// Each packet that the kernel handles meets the rules of the hooks' own chains.
func TestMoreDevicesCostAPacketNoMoreRules(t *testing.T) {
	n := router(t)
	hooked := func(devices int) (count int) {
		f := Filter{MSS: 1400}
		for i := range devices {
			f.Mesh = append(f.Mesh, fmt.Sprint("wlan", i))
		}
		labtest.Must(t, n.Do(f.Apply))
		labtest.Must(t, n.Do(func() error { return f.Pace(f.Mesh, 100) }))
		labtest.Must(t, n.Do(func() error {
			var c nftables.Conn
			chains, err := c.ListChains()
			for _, chain := range chains {
				rules, err := c.GetRules(chain.Table, chain)
				if err != nil {
					return err
				}
				if chain.Hooknum != nil {
					count += len(rules)
				}
			}
			return err
		}))
		return count
	}
	if one, dozen := hooked(1), hooked(12); one == 0 || dozen != one {
		t.Errorf("the hooks have %d rules for one device, and %d for a dozen", one, dozen)
	}
}

//go:build bench

package faults

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// A goroutine hangs for good when it opens a setting that is covered by a pipe.
func TestBenchAHungPartIsReplaced(t *testing.T) {
	for _, c := range []struct{ name, setting, trigger, logged string }{
		{"agent", "proxy_arp", "ovs-vsctl del-br olsdn0", "part=sdn"},
		{"route writer", "rp_filter", "ip addr add 192.0.2.1/32 dev wlan0", `part="the router"`},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			l, a, s, b := startLine(t)
			setting := "/proc/sys/net/ipv4/conf/wlan0/" + c.setting
			began := time.Now()
			result := labtest.PingDuring(t, a, b.Addr, func() {
				labtest.Sh(t, s, fmt.Sprintf("mkfifo /run/pipe; mount --bind /run/pipe %[1]s; %[2]s; sleep 8; umount -l %[1]s", setting, c.trigger))
				labtest.AwaitLog(t, s, c.logged, 1)
				labtest.AwaitLog(t, s, " started ", 2)
				t.Logf("a new process ran after %v", time.Since(began).Round(time.Second))
				labtest.Sh(t, s, flushRoutes) // only a router that works puts them back
				awaitSound(t, l)
				labtest.AwaitSwitching(t, a, s, b.Addr)
			})
			t.Logf("pings were lost for %v", result.Downtime.Round(time.Millisecond))
		})
	}
}

// Long after the takeover, nothing gets from the switch to the kernel any more.
func TestBenchADeafSwitchGivesTheInterfaceBack(t *testing.T) {
	l, _, s, _ := startLine(t)
	time.Sleep(8 * time.Second) // the takeover's own trial must be over
	const givenBack = "the kernel has the mesh interfaces again"
	before := strings.Count(s.Log(), givenBack)
	labtest.Sh(t, s, `nft 'table inet deaf { chain in { type filter hook prerouting priority 0; iifname "sdn-wlan0" drop; }; }'`)
	labtest.Eventually(t, labtest.Patience, func() error {
		if strings.Count(s.Log(), givenBack) == before {
			return errors.New("the switch keeps the interface")
		}
		return nil
	})
	if strings.Contains(s.Log(), "the takeover lost the neighbours") {
		t.Error("the trial gave it back")
	}
	labtest.Converge(t, l)
}

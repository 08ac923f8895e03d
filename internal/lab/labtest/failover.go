package labtest

import (
	"fmt"
	"net/netip"
	"regexp"
	"testing"

	"github.com/olsdn/olsdn/configs"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/o2o"
)

// BehindCriticalPair is an address in a network of z, in configs/lab/failover.yaml.
var BehindCriticalPair = netip.MustParseAddr("192.168.9.1")

// StartCriticalPair starts configs/lab/failover.yaml, waits until a and z hold
// their backups, and kills the controller.
func StartCriticalPair(t *testing.T, change func(*lab.Scenario)) *lab.Lab {
	t.Helper()
	sc, err := lab.Parse("failover.yaml", configs.Failover)
	Must(t, err)
	change(&sc)
	l := Start(t, sc)
	Converge(t, l)
	// A memory rule's priority is 256 times its path's rank, plus its hop's place.
	holds := func(rules, router string, priority int) bool {
		return regexp.MustCompile(fmt.Sprintf(`cookie=\w+%x,.* priority=%d,`, l.Node(router).Addr.As4(), priority)).MatchString(rules)
	}
	Eventually(t, Patience, func() error {
		for _, name := range []string{"a", "z"} {
			rules, err := l.Node(name).Run("ovs-ofctl", "--timeout=5", "--no-stats", "-OOpenFlow14", "dump-flows", "olsdn0", fmt.Sprint("table=", o2o.MemoryTable))
			if err != nil || !holds(rules, "m", 256+1) || !holds(rules, "w", 512+1) {
				return fmt.Errorf("%s does not hold a primary by m and a backup by w: %s (%w)", name, rules, err)
			}
		}
		return nil
	})
	l.Node("controller").Kill()
	return l
}

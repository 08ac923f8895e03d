package cluster

import (
	"fmt"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestLeaderIsKilledUnderTraffic(t *testing.T) {
	t.Parallel()
	m := startCluster(t)
	olsdn(t, m.Node("c3"), "policy", "set", "gateway", "weighted")
	downloadsRun, stopPings := m.downloads(t), m.ping(t)
	t.Log("new flows were steered again after", m.killLeader(t))
	m.settle(t)
	wantNoLoss(t, stopPings())
	downloadsRun()
	if shown := olsdn(t, m.Node("c1"), "policy", "show"); !strings.Contains(shown, "weighted") {
		t.Errorf("the policy is lost:\n%s", shown)
	}
}

func TestASideWithoutAQuorum(t *testing.T) {
	t.Parallel()
	m := startCluster(t)
	c1, c3 := m.Node("c1"), m.Node("c3")
	downloadsRun, stopPings := m.downloads(t), m.ping(t)
	labtest.Must(t, m.Cut("mid", "tower"))
	labtest.Eventually(t, labtest.Patience, func() error {
		if _, err := c1.Run("olsdn", "cluster", "status"); err == nil {
			return fmt.Errorf("c1 still has a quorum")
		}
		_, err := c3.Run("olsdn", "policy", "set", "gateway", "weighted")
		return err
	})
	_, err := c1.Run("olsdn", "policy", "set", "gateway", "nearest")
	wantError(t, err, "no quorum", "reaches 1 of the cluster's 3 members", "Nothing was changed")
	m.untilSteered(t)
	laterDownloadsRun := m.downloads(t)

	labtest.Must(t, m.Restore("mid", "tower"))
	if leader, _ := m.settle(t); leader == c1 {
		t.Error("the side without a quorum has kept the lead")
	}
	wantNoLoss(t, stopPings())
	downloadsRun()
	laterDownloadsRun()
	if shown := olsdn(t, c1, "policy", "show"); !strings.Contains(shown, "weighted") {
		t.Errorf("the majority's change is lost:\n%s", shown)
	}
}

// startOnSmallDisk gives the first controller's store a file system of its own, and returns what runs a script there.
func startOnSmallDisk(t *testing.T, sc lab.Scenario) (m mesh, inStore func(script string)) {
	sc.Controllers[0].Manual = true
	m = start(t, sc)
	c1 := m.members[0]
	labtest.Sh(t, c1, fmt.Sprintf("mkdir %[1]q && mount -t tmpfs -o size=1m store %[1]q", c1.StateDir()))
	labtest.Must(t, c1.Start())
	return m, func(script string) { labtest.Sh(t, c1, fmt.Sprintf("cd %q && %s", c1.StateDir(), script)) }
}

// fillDisk returns the error of the first write for which the store has no page in hand.
func fillDisk(t *testing.T, at *lab.Node, inStore func(string)) (err error) {
	inStore("! head -c 1048576 /dev/zero > filler")
	for i := 0; err == nil && i < 200; i++ {
		err = invite(t.Context(), at, fmt.Sprint("router", i))
	}
	return err
}

func TestAFullDiskAndATornStore(t *testing.T) {
	t.Parallel()
	sc := scenario(t)
	sc.Routers, sc.Links, sc.Controllers = sc.Routers[:5], sc.Links[:5], sc.Controllers[:1]
	m, inStore := startOnSmallDisk(t, sc)
	c1 := m.Node("c1")
	labtest.Converge(t, m.Lab)
	m.untilSteered(t)
	stopPings := m.ping(t)

	err := fillDisk(t, c1, inStore)
	wantError(t, err, "the store cannot be written in "+c1.StateDir(), "no space left on device", "Nothing was changed")
	m.untilSteered(t)
	inStore("rm filler")
	labtest.Eventually(t, labtest.Patience, func() error {
		_, err := c1.Run("olsdn", "policy", "set", "gateway", "weighted")
		return err
	})

	c1.Kill()
	inStore("truncate -s 12288 member-*/raft.db")
	_, err = c1.Run("olsdn", "controller", "-f", c1.ConfigPath())
	wantError(t, err, "controller.state: the store in "+c1.StateDir()+" is damaged", "olsdn restore")
	labtest.Eventually(t, labtest.Patience, func() error { _, err := m.open(t.Context()); return err })
	wantNoLoss(t, stopPings())
}

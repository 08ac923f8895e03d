package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func inMesh(t *testing.T, members int, test func(m *mesh)) {
	t.Parallel()
	defer func() {
		// Raft may leave a future unanswered when it shuts down, and with it the goroutine in await.
		if fault := recover(); fault != nil && !strings.Contains(fmt.Sprint(fault), "blocked goroutines remain") {
			panic(fault)
		}
	}()
	synctest.Test(t, func(t *testing.T) { test(newMesh(t, members)) })
}

// await leaves time for split votes: Raft's timeouts are random, and take no seed.
func (m *mesh) await(what string, holds func() bool) {
	m.Helper()
	for start := time.Now(); !holds(); time.Sleep(time.Second) {
		if time.Since(start) > 3*time.Minute {
			m.Fatalf("gave up waiting for %s; members %v steer", what, m.steering())
		}
	}
}

func (m *mesh) wantSteering(want ...int) {
	m.Helper()
	m.await(fmt.Sprint(want, " to steer"), func() bool { return slices.Equal(m.steering(), want) })
}

func (m *mesh) awaitEverywhere(members int, key string) {
	m.Helper()
	for i := range members {
		m.await(fmt.Sprint(key, " at member ", i), func() bool { return m.has(i, key) })
	}
}

func (m *mesh) wantError(err error, text string) {
	m.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		m.Fatalf("got %v, want an error with %q", err, text)
	}
}

func TestEveryMemberWritesAndNoUpdateIsLost(t *testing.T) {
	inMesh(t, 3, func(m *mesh) {
		var writers sync.WaitGroup
		for i := range 3 {
			writers.Go(func() {
				for range 5 {
					var wrote int
					err := m.at(i).Update(m.Context(), func(tx *Tx) error {
						wrote, _ = numbers.Get(tx, "count")
						numbers.Put(tx, "count", wrote+1)
						return nil
					})
					if read, _ := numbers.Get(m.at(i).Content(), "count"); err != nil || read <= wrote {
						m.Errorf("member %d wrote %d and reads %d: %v", i, wrote+1, read, err)
					}
				}
			})
		}
		writers.Wait()
		time.Sleep(100 * time.Millisecond)
		for i := range 3 {
			if count, _ := numbers.Get(m.at(i).Content(), "count"); count != 15 {
				m.Errorf("member %d counts %d, want 15", i, count)
			}
		}
	})
}

func TestADeadLeaderIsReplacedWithoutATimeout(t *testing.T) {
	inMesh(t, 3, func(m *mesh) {
		before := m.role(0)
		m.stop(0)
		time.Sleep(200 * time.Millisecond)
		if now := m.role(1); !now.Leads || now.Term != before.Term+1 {
			m.Fatalf("the next member is %+v, want it to lead in term %d", now, before.Term+1)
		}
		m.start(0)
		time.Sleep(20 * time.Second)
		m.wantSteering(1)
	})
}

func TestAFollowerThatIsCutOffCausesNoElection(t *testing.T) {
	inMesh(t, 3, func(m *mesh) {
		before := m.role(0)
		m.split(1)
		time.Sleep(30 * time.Second)
		m.wantSteering(0, 1)
		m.split()
		time.Sleep(15 * time.Second)
		m.wantSteering(0)
		if now := m.role(0); now.Term != before.Term {
			m.Fatalf("the term went from %d to %d", before.Term, now.Term)
		}
	})
}

func TestASideWithoutAQuorumSteersAndRefusesChanges(t *testing.T) {
	inMesh(t, 5, func(m *mesh) {
		m.must(m.put(0, "before", 1))
		time.Sleep(time.Second)
		m.split(0, 1)
		m.wantError(m.put(0, "refused", 1), "Nothing was changed")
		leader := -1
		m.await("the majority's leader", func() bool {
			leader = slices.IndexFunc([]int{0, 1, 2, 3, 4}, func(i int) bool { return i > 1 && m.role(i).Leads })
			return leader > 0
		})
		m.wantSteering(0, leader)
		err := m.put(1, "refused", 1)
		if m.wantError(err, "reaches 2 of the cluster's 5 members"); !errors.Is(err, ErrNoQuorum) {
			m.Fatalf("%v is not ErrNoQuorum", err)
		}
		m.must(m.put(4, "during", 1))

		m.stop(0)
		m.stop(1)
		m.start(1)
		if m.wantSteering(1, leader); !m.has(1, "before") {
			m.Fatal("a member that starts without a quorum lacks the last content")
		}
		m.start(0)
		m.split()
		m.awaitEverywhere(5, "during")
		m.wantSteering(leader)
		for i := range 5 {
			if m.has(i, "refused") {
				m.Errorf("member %d ends with %v", i, numbers.Keys(m.at(i).Content()))
			}
		}
	})
}

func TestJoiningAndLeaving(t *testing.T) {
	inMesh(t, 2, func(m *mesh) {
		m.must(m.put(0, "theirs", 1))
		m.start(2)
		m.must(m.put(2, "own", 1))
		_, err := m.at(2).Join(m.Context(), address(6), netip.AddrPort{})
		m.wantError(err, "connection refused")
		_, err = m.at(2).Join(m.Context(), address(2), netip.AddrPort{})
		m.wantError(err, "is this controller")
		_, err = m.at(2).Join(m.Context(), address(1), address(6))
		if m.wantError(err, "cannot reach the new member at 10.0.0.6"); !m.has(2, "own") || len(nodeFolders(m.folder(2))) != 1 {
			m.Fatal("a failed join changed the store")
		}
		kept, err := m.at(2).Join(m.Context(), address(1), netip.AddrPort{})
		m.must(err)
		if b, err := ReadBackup(kept); err != nil || b.Rows() != 1 || m.has(2, "own") || !m.has(2, "theirs") {
			m.Fatalf("after joining: %v, and a backup of %d rows: %v", numbers.Keys(m.at(2).Content()), b.Rows(), err)
		}

		m.stop(1) // and it comes back with a new disk
		m.must(os.RemoveAll(m.folder(1)))
		time.Sleep(time.Second)
		m.wantError(m.at(0).Remove(m.Context(), "c2"), "remove those that are down first")
		_, err = m.start(1).Join(m.Context(), address(0), netip.AddrPort{})
		if m.must(err); len(m.role(1).Members) != 3 {
			m.Fatalf("members: %v", m.role(1).Members)
		}

		cluster := m.role(0).Cluster
		m.must(m.at(0).Remove(m.Context(), "")) // the leader
		m.must(m.put(1, "later", 1))
		m.must(m.at(2).Remove(m.Context(), "10.0.0.1"))
		time.Sleep(15 * time.Second)
		m.wantSteering(0, 1, 2)
		for i := range 3 {
			if role := m.role(i); len(role.Members) != 1 || (role.Cluster == cluster) != (i == 2) || !m.has(i, "theirs") {
				m.Errorf("member %d ends as %+v, with %v", i, role, numbers.Keys(m.at(i).Content()))
			}
			m.must(m.put(i, "alone", 1))
		}
	})
}

func TestTheLastSurvivorSecedesAndPassesItsContentOn(t *testing.T) {
	inMesh(t, 3, func(m *mesh) {
		m.must(m.put(2, "kept", 1))
		m.wantError(m.at(2).Secede(), "no need for force")
		m.stop(0)
		m.stop(1)
		time.Sleep(time.Second)
		m.must(m.at(2).Secede())
		m.must(m.put(2, "later", 1))
		m.must(m.at(2).current().raft.Snapshot().Error())
		m.must(m.at(2).current().disk.DeleteRange(1, 3)) // so that only the snapshot has them
		_, err := m.start(3).Join(m.Context(), address(2), netip.AddrPort{})
		m.must(err)
		m.stop(2)
		m.stop(3)
		if m.start(3); !m.has(3, "kept") || !m.has(3, "later") {
			m.Fatalf("the new member has %v", numbers.Keys(m.at(3).Content()))
		}
	})
}

func TestSeededFaultsLoseNoAcknowledgedWrite(t *testing.T) { seededFaults(t, 1) }

func seededFaults(t *testing.T, seeds uint64) {
	for seed := range seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			members := 3 + 2*int(seed%2)
			inMesh(t, members, func(m *mesh) { m.chaos(rand.New(rand.NewPCG(seed, 0)), members) })
		})
	}
}

func (m *mesh) chaos(rng *rand.Rand, members int) {
	var outcomes sync.Map
	var writers sync.WaitGroup
	for step := range 40 {
		if s, key := m.at(rng.IntN(members)), fmt.Sprint(step); s != nil {
			writers.Go(func() {
				outcomes.Store(key, s.Update(m.Context(), func(tx *Tx) error {
					n, _ := numbers.Get(tx, key)
					numbers.Put(tx, key, n+1)
					return nil
				}))
			})
		}
		time.Sleep(time.Duration(rng.IntN(60)) * time.Millisecond) // into the write
		switch i := rng.IntN(members); {
		case m.at(i) == nil:
			m.start(i)
		case step%5 == 0:
			m.stop(append(m.steering(), i)[0])
		case step%7 == 0:
			m.split(rng.Perm(members)[:members/2]...)
		case step%3 == 0:
			m.split()
		}
		time.Sleep(time.Duration(rng.IntN(3000)) * time.Millisecond)
	}
	m.split()
	for i := range members {
		if m.at(i) == nil {
			m.start(i)
		}
	}
	writers.Wait()
	m.await("a last write", func() bool { return m.put(0, "end", 1) == nil })
	m.awaitEverywhere(members, "end")
	m.await("one member to steer", func() bool { return len(m.steering()) == 1 })
	acknowledged := 0
	for key, outcome := range outcomes.Range {
		err, _ := outcome.(error)
		if err == nil {
			acknowledged++
		}
		for i := range members {
			n, _ := numbers.Get(m.at(i).Content(), key.(string))
			if n > 1 || err == nil && n != 1 || n != 0 && strings.Contains(fmt.Sprint(err), "Nothing was changed") {
				m.Errorf("write %v was made %d times at member %d, and its writer was told: %v", key, n, i, err)
			}
		}
	}
	if acknowledged == 0 {
		m.Error("no write was acknowledged")
	}
}

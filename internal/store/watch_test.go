package store

import (
	"testing"
	"time"
)

func TestALeadersDeathIsSeenThoughItsResetsAreLost(t *testing.T) {
	inMesh(t, 3, func(m *mesh) {
		m.stalls.Add(1)
		m.stop(0)
		time.Sleep(1500 * time.Millisecond)
		if steering := m.steering(); len(steering) != 1 {
			m.Errorf("members %v steer, want one", steering)
		}
	})
}

func TestStalledConnectionsLoseNoMember(t *testing.T) {
	inMesh(t, 3, func(m *mesh) {
		m.stalls.Add(1)
		for start := time.Now(); time.Since(start) < 2*defaultPatience; time.Sleep(50 * time.Millisecond) {
			for _, member := range m.at(1).Status().Members {
				if member.State == "unreachable" {
					m.Fatalf("%s is lost after %v: %s", member.Name, time.Since(start), member.Trouble)
				}
			}
		}
	})
}

func TestDialsRaceOnlyWhileAMemberIsInDoubt(t *testing.T) {
	inMesh(t, 3, func(m *mesh) {
		dialsInAMinute := func() int64 {
			time.Sleep(3 * defaultPatience)
			before := m.dials.Load()
			time.Sleep(time.Minute)
			return m.dials.Load() - before
		}
		if n := dialsInAMinute(); n > 4 { // Raft fills its pool for each follower as it needs to
			m.Errorf("%d dials in a sound cluster", n)
		}
		m.split(2)
		// Four watches cross the cut, and Raft has two connections each way. Each dial lasts a patience.
		if n, most := dialsInAMinute(), int64(8*time.Minute/defaultPatience); n > most {
			m.Errorf("%d dials with one member cut off, want %d at most", n, most)
		}
	})
}

// Package sim runs the real OLSR core, thousands of routers of it if need be,
// on a virtual clock, and the real controller core over it. The same seed gives
// the same run.
package sim

import (
	"container/heap"
	"math/rand/v2"
	"time"
)

// Mesh is a set of routers, the links between them, and the clock.
type Mesh struct {
	Nodes []*Node
	Links []*Link
	Rand  *rand.Rand
	// SentBytes counts the OLSR packets of all routers, with their IPv4 and UDP
	// headers, and their liveness probes and the answers.
	SentBytes int

	start  time.Time
	now    time.Duration
	events eventQueue
	serial uint64
}

// New returns an empty mesh.
func New(seed uint64) *Mesh {
	return &Mesh{Rand: rand.New(rand.NewPCG(seed, 0)), start: time.Unix(1_000_000_000, 0)}
}

// Now returns the virtual time.
func (m *Mesh) Now() time.Time { return m.start.Add(m.now) }

// After calls f when d has passed.
func (m *Mesh) After(d time.Duration, f func()) {
	m.serial++
	heap.Push(&m.events, event{at: m.now + d, serial: m.serial, run: f})
}

// Run lets d pass.
func (m *Mesh) Run(d time.Duration) {
	end := m.now + d
	for len(m.events) > 0 && m.events[0].at <= end {
		e := heap.Pop(&m.events).(event)
		m.now = e.at
		e.run()
	}
	m.now = end
}

// RunUntil runs until done holds or limit has passed, and returns how long it
// ran and whether done holds. It looks every 10 ms.
func (m *Mesh) RunUntil(limit time.Duration, done func() bool) (time.Duration, bool) {
	start := m.now
	for !done() {
		if m.now-start >= limit {
			return m.now - start, false
		}
		m.Run(10 * time.Millisecond)
	}
	return m.now - start, true
}

type event struct {
	at     time.Duration
	serial uint64
	run    func()
}

type eventQueue []event

func (q eventQueue) Len() int      { return len(q) }
func (q eventQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q eventQueue) Less(i, j int) bool {
	return q[i].at < q[j].at || q[i].at == q[j].at && q[i].serial < q[j].serial
}
func (q *eventQueue) Push(e any) { *q = append(*q, e.(event)) }
func (q *eventQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

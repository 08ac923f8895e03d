package store

import (
	"encoding/json"
	"io"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/hashicorp/raft"
)

// maxRecent is how many changes later a writer can still learn that its own was made.
const maxRecent = 1024

// command is an entry of the log: a transaction's writes, which hold only on the revision that it read.
type command struct {
	ID     string  `json:"id"`
	Base   uint64  `json:"base"`
	Writes []write `json:"writes"`
}

// roster is the members, as of a committed entry of the log.
type roster struct {
	Index   uint64   `json:"index"`
	Members []Member `json:"members"`
}

// state is what the log has come to. It never changes.
type state struct {
	index   uint64
	content *Content
	roster  roster
	recent  []string // the last commands that took effect
}

// machine is Raft's state machine. It may be ahead of Raft, after replay.
type machine struct {
	state atomic.Pointer[state]
	// save and moved are called before and after each step, once Raft runs.
	save  func(index uint64)
	moved func()
}

func newMachine() *machine {
	m := &machine{save: func(uint64) {}, moved: func() {}}
	m.state.Store(&state{})
	return m
}

func (m *machine) step(index uint64, change func(next *state)) {
	next := *m.state.Load()
	if index <= next.index {
		return
	}
	next.index = index
	change(&next)
	m.save(index)
	m.state.Store(&next)
	m.moved()
}

func (m *machine) replay(entry *raft.Log) {
	switch entry.Type {
	case raft.LogCommand:
		m.Apply(entry)
	case raft.LogConfiguration:
		m.StoreConfiguration(entry.Index, raft.DecodeConfiguration(entry.Data))
	}
}

// Apply has no result: the writer looks for its command among the recent ones.
func (m *machine) Apply(entry *raft.Log) any {
	m.step(entry.Index, func(next *state) {
		var c command
		if json.Unmarshal(entry.Data, &c) != nil || c.Base != next.content.Revision() {
			return
		}
		next.content = next.content.with(c.Writes)
		next.recent = append(slices.Clone(next.recent[max(0, len(next.recent)+1-maxRecent):]), c.ID)
	})
	return nil
}

func (m *machine) StoreConfiguration(index uint64, c raft.Configuration) {
	m.step(index, func(next *state) { next.roster = roster{index, membersOf(c)} })
}

// snapshot is a state as it is stored and sent.
type snapshot struct {
	Index    uint64   `json:"index"`
	Revision uint64   `json:"revision"`
	Roster   roster   `json:"roster"`
	Recent   []string `json:"recent"`
	Rows     []write  `json:"rows"`
}

func (m *machine) Snapshot() (raft.FSMSnapshot, error) { return m.state.Load(), nil }

func (s *state) Persist(sink raft.SnapshotSink) error {
	return json.NewEncoder(sink).Encode(snapshot{s.index, s.content.Revision(), s.roster, s.recent, s.content.dump()})
}

func (*state) Release() {}

func (m *machine) Restore(source io.ReadCloser) error {
	var s snapshot
	if err := json.NewDecoder(source).Decode(&s); err != nil {
		return err
	}
	m.step(s.Index, func(next *state) {
		next.content, next.roster, next.recent = (*Content)(nil).with(s.Rows), s.Roster, s.Recent
		next.content.revision = s.Revision
	})
	return nil
}

// dump returns the writes that would make the content, in order.
func (c *Content) dump() (all []write) {
	for _, table := range c.Tables() {
		values := c.table(table)
		for _, key := range slices.Sorted(maps.Keys(values)) {
			all = append(all, write{table, key, values[key]})
		}
	}
	return all
}

// Tables names those that hold anything, in order.
func (c *Content) Tables() []string {
	if c == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.tables)), func(name string) bool { return len(c.table(name)) == 0 })
}

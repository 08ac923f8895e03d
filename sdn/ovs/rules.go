package ovs

import (
	"errors"
	"fmt"
	"hash/maphash"
	"iter"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/ovs/internal/openflow"
)

// Installed is a rule in the switch, with its counters.
type Installed = openflow.Flow

// Rules lists every rule in the switch.
func (s *Switch) Rules() (rules []Installed, err error) {
	err = s.ask(1, func(xid uint32) []byte { return openflow.AppendDump(nil, xid) }, func(r Installed) { rules = append(rules, r) })
	if err != nil {
		return nil, err
	}
	return rules, nil
}

// Apply makes the changes in one step: no packet meets only some of them. If the
// switch refuses one, it may still make the others.
func (s *Switch) Apply(changes rule.Batch) error { return s.commit(nil, changes) }

// Reconcile makes want the only rules in the switch, in one step, and returns
// how many it changed. Rules that are right already are not touched.
func (s *Switch) Reconcile(want iter.Seq[rule.Rule]) (int, error) {
	have, err := s.Rules()
	if err != nil {
		return 0, err
	}
	index := make(map[uint64]int, len(have))
	for i, f := range have {
		if !f.Foreign {
			index[s.hash(f.Key)] = i
		}
	}
	var changes rule.Batch
	wanted := make([]bool, len(have))
	ours := make(map[uint64]struct{}, len(have))
	for r := range want {
		hash := s.hash(r.Key)
		ours[hash] = struct{}{}
		i, ok := index[hash]
		if ok {
			wanted[i] = true
		}
		if !ok || !have[i].Does(r) {
			changes.Set(r)
		}
	}
	var strays []Installed
	for i, f := range have {
		if !wanted[i] {
			strays = append(strays, f)
		}
	}
	s.mu.Lock()
	s.ours = ours
	s.mu.Unlock()
	return len(strays) + len(changes), s.commit(strays, changes)
}

func (s *Switch) commit(strays []Installed, changes rule.Batch) error {
	if len(strays)+len(changes) == 0 {
		return nil
	}
	s.mu.Lock()
	for _, c := range changes {
		if c.Delete {
			delete(s.ours, s.hash(c.Key))
		} else if s.ours != nil {
			s.ours[s.hash(c.Key)] = struct{}{}
		}
	}
	s.mu.Unlock()
	before := 1 + len(strays) // the opening, and after the changes comes the commit
	err := s.ask(before+len(changes)+1, func(first uint32) []byte { return openflow.AppendBundle(nil, first, strays, changes) }, func(Installed) {})
	var refused refusal
	if errors.As(err, &refused) && before <= refused.index && refused.index < before+len(changes) {
		c := changes[refused.index-before]
		return fmt.Errorf("the rule of priority %d in table %d: %w", c.Priority, c.Table, err)
	}
	return err
}

func (s *Switch) removed(r openflow.Removal) {
	s.mu.Lock()
	_, ours := s.ours[s.hash(r.Key)]
	ours = ours || s.ours == nil
	s.mu.Unlock()
	if !ours || r.Expired && offer(s.expired, r.Key) {
		return
	}
	offer(s.damaged, struct{}{})
}

func (s *Switch) hash(k rule.Key) uint64 { return maphash.Comparable(s.seed, k) }

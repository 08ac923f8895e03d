package ovs

import (
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/ovs/internal/openflow"
)

// removalQueue bounds the last counts that wait. Further ones are dropped.
const removalQueue = 256

// Removal is a rule that has gone, with its last counts.
type Removal = openflow.Removal

// Removals delivers the rules that have gone, for whatever reason.
func (s *Switch) Removals() <-chan Removal { return s.removals }

// Count passes each rule of a table to see, without holding them all in memory.
// See must be quick, and must not call the Switch.
func (s *Switch) Count(table rule.Table, see func(Installed)) error {
	return s.ask(1, func(xid uint32) []byte { return openflow.AppendTableDump(nil, xid, table) }, see)
}

// Refresh has the switch bring its rules' counters up to date, which takes it a
// few milliseconds. It does that only each half second, or when rules are
// changed. To delete one that does not exist is change enough.
func (s *Switch) Refresh() error {
	const unusedTable = 127 // the last that Open vSwitch does not reserve
	return s.commit(nil, rule.Batch{{Rule: rule.Rule{Key: rule.Key{Table: unusedTable}}, Delete: true}})
}

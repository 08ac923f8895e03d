package api

import (
	"net/netip"
	"slices"
	"testing"
)

func TestUsablePrioritiesFitAFrame(t *testing.T) {
	long := netip.MustParseAddr("ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff")
	class := ClassOf(FlowKey{long, long, 255, 65535, 65535}, Realtime)
	p := Priorities{Policy: "later", Classes: slices.Repeat([]Class{class}, maxClasses+5)}
	p.Classes[0].Priority, p.Classes[1].DSCP, p.Classes[2].SrcPorts = "later", ControlDSCP, Ports{2, 1}
	p = p.Usable()
	if p.Policy != SinglePriority || p.Shares != DefaultShares || len(p.Classes) != maxClasses-3 {
		t.Errorf("got %s, %v and %d classes", p.Policy, p.Shares, len(p.Classes))
	}
	if _, err := AppendMessage(nil, Message{Priorities: &p}); err != nil {
		t.Error(err)
	}
}

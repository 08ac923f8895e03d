package ruletest

import (
	"net/netip"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
)

func TestInvalidRules(t *testing.T) {
	matching := func(m rule.Match) rule.Rule { return rule.Rule{Key: rule.Key{Match: m}} }
	for _, r := range []rule.Rule{
		matching(rule.Match{EthType: rule.EtherIPv4, Dst: netip.MustParsePrefix("10.0.0.1/8")}),
		matching(rule.IPv4.To(rule.GlobalUnicast)),
		matching(rule.Match{Whole: true}),
		matching(rule.Match{EthType: rule.EtherIPv4, DstPort: rule.Is(uint16(0))}),
		{Actions: []rule.Action{rule.DecTTL()}},
		{Actions: []rule.Action{rule.Restart()}},
		{Key: rule.Key{Table: 2}, Goto: 2},
		{Life: time.Second / 2},
		{Idle: 24 * time.Hour},
	} {
		if fault(r) == "" {
			t.Errorf("%+v was taken", r)
		}
	}
}

func TestLongerThan(t *testing.T) {
	s := Switch{{}: {Actions: []rule.Action{rule.Load(0, 3), rule.LongerThan(100, 0), rule.OutputReg(0)}}}
	for length, want := range map[uint16]rule.Port{100: 2, 101: 3} {
		if out := s.Send(t, Packet{Length: length}); len(out) != 1 || out[0].Port != want {
			t.Errorf("%d bytes left as %+v", length, out)
		}
	}
}

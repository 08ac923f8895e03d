package ruletest

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
)

func mustBeValid(t testing.TB, r rule.Rule) {
	if why := fault(r); why != "" {
		t.Helper()
		t.Fatalf("%+v %s", r, why)
	}
}

// fault says why a real switch would refuse a rule, or hold another in its place.
// Section numbers are those of OpenFlow 1.4.0.
func fault(r rule.Rule) string {
	m := r.Match
	ip := m.EthType == rule.EtherIPv4 || m.EthType == rule.EtherIPv6
	odd := func(p netip.Prefix) bool {
		return p != rule.Prefix(p) || p.IsValid() && rule.FamilyOf(p.Addr()).EthType() != m.EthType
	}
	unfit := func(d time.Duration) bool { return d%time.Second != 0 || d < 0 || d > math.MaxUint16*time.Second }
	switch {
	case odd(m.Src) || odd(m.Dst): // 7.2.2.4 and 7.2.2.6
		return "has a prefix with host bits, of no length, or without its Ethertype"
	case !ip && (m.Proto != 0 || m.TTL.Set || m.Whole): // 7.2.2.6
		return "matches the IP header without an Ethertype of IP"
	case (m.SrcPort.Set || m.DstPort.Set) && m.Proto != rule.ProtoTCP && m.Proto != rule.ProtoUDP:
		return "matches a port without TCP or UDP"
	case !ip && slices.Contains(r.Actions, rule.DecTTL()): // 6.4
		return "lowers the TTL of what may not be IP"
	case slices.Contains(r.Actions, rule.Restart()): // 7.3.6
		return "restarts the pipeline"
	case r.Goto != 0 && r.Goto <= r.Table: // 5.1
		return "goes back"
	case unfit(r.Idle) || unfit(r.Life): // 7.3.4.2
		return "has a timeout that is not 16 bits of seconds"
	}
	return ""
}

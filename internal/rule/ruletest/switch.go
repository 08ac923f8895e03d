// Package ruletest is a slow and obvious model of a switch, so that tests can
// send a packet through rules and ask where it leaves.
package ruletest

import (
	"iter"
	"net/netip"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/internal/rule"
)

// Agent is the port by which packets leave for the agent.
const Agent rule.Port = 1 << 31

const fragmentHeader = 44

// Packet holds the fields that rules read or write.
type Packet struct {
	// Port is where it came in, or where it left.
	Port             rule.Port
	EthSrc, EthDst   rule.MAC
	EthType          uint16
	Src, Dst         netip.Addr
	Proto, TTL       uint8
	Fragment, Tagged bool
	Later            bool   // a Fragment other than the first
	Length           uint16 // of the frame
	SrcPort, DstPort uint16
}

// Switch holds rules.
type Switch map[rule.Key]rule.Rule

// Apply makes the changes.
func (s Switch) Apply(changes rule.Batch) {
	for _, c := range changes {
		if c.Delete {
			delete(s, c.Key)
		} else {
			s[c.Key] = c.Rule
		}
	}
}

// Expect fails the test unless the switch holds just these rules.
func (s Switch) Expect(t testing.TB, tables ...iter.Seq[rule.Rule]) {
	t.Helper()
	count := 0
	for _, table := range tables {
		for r := range table {
			mustBeValid(t, r)
			if count++; !s[r.Key].Equal(r) {
				t.Fatalf("the switch has %+v\nin place of %+v", s[r.Key], r)
			}
		}
	}
	if count != len(s) {
		t.Fatalf("the switch has %d rules, and %d are wanted", len(s), count)
	}
}

type run struct {
	Packet
	regs [rule.Registers]uint32
	out  []Packet
}

// Send returns the packets that leave, after the actions and then the tables.
// It fails the test where a real switch would be free to choose between rules.
func (s Switch) Send(t testing.TB, p Packet, first ...rule.Action) []Packet {
	t.Helper()
	r := &run{Packet: p}
	r.act(first)
	for table := rule.Table(0); ; {
		best, ok := s.lookup(t, table, r)
		if !ok || !r.act(best.Actions) || best.Goto == 0 {
			return r.out
		}
		table = best.Goto
	}
}

func (s Switch) lookup(t testing.TB, table rule.Table, r *run) (best rule.Rule, found bool) {
	t.Helper()
	var hits []rule.Rule
	for k, candidate := range s {
		if k.Table == table && r.matches(k.Match) {
			if hits = append(hits, candidate); !found || k.Priority > best.Priority {
				best, found = candidate, true
			}
		}
	}
	for _, h := range hits {
		mustBeValid(t, h)
		if h.Priority == best.Priority && (h.Goto != best.Goto || !slices.Equal(h.Actions, best.Actions)) {
			t.Fatalf("%+v matches both\n%+v and\n%+v", r.Packet, h, best)
		}
	}
	return best, found
}

func (r *run) matches(m rule.Match) bool {
	is := func(v rule.Value, n uint32) bool { return !v.Set || v.N == n }
	within := func(p netip.Prefix, a netip.Addr) bool { return !p.IsValid() || p.Contains(a) }
	for i, v := range m.Regs {
		if !is(v, r.regs[i]) {
			return false
		}
	}
	src, dst := r.SrcPort, r.DstPort
	if r.Fragment {
		src, dst = 0, 0
	}
	proto := r.Proto
	if r.Later && r.EthType == rule.EtherIPv6 {
		proto = fragmentHeader
	}
	return anyOr(m.InPort, r.Port) && anyOr(m.EthSrc, r.EthSrc) && anyOr(m.EthDst, r.EthDst) && anyOr(m.EthType, r.EthType) &&
		anyOr(m.Multicast, r.EthDst[0]&1 == 1) && within(m.Src, r.Src) && within(m.Dst, r.Dst) && anyOr(m.Proto, proto) &&
		is(m.TTL, uint32(r.TTL)) && anyOr(m.Whole, !r.Fragment) && anyOr(m.Tagged, r.Tagged) &&
		is(m.SrcPort, uint32(src)) && is(m.DstPort, uint32(dst))
}

func anyOr[T comparable](want, got T) bool {
	var unset T
	return want == unset || want == got
}

// act reports whether the packet lives on.
func (r *run) act(actions []rule.Action) bool {
	for _, a := range actions {
		switch a.Op {
		case rule.OpLoad:
			r.regs[a.Reg] = a.N
		case rule.OpLongerThan:
			if r.regs[a.Reg] &^= 1; uint32(r.Length) > a.N {
				r.regs[a.Reg] |= 1
			}
		case rule.OpSetEthSrc:
			r.EthSrc = a.MAC
		case rule.OpSetEthDst:
			r.EthDst = a.MAC
		case rule.OpDecTTL:
			if r.TTL <= 1 {
				return false
			}
			r.TTL--
		case rule.OpForgetInPort:
			r.Port = 0
		case rule.OpOutput:
			r.output(rule.Port(a.N))
		case rule.OpOutputReg:
			r.output(rule.Port(r.regs[a.Reg]))
		case rule.OpToAgent:
			r.output(Agent)
		}
	}
	return true
}

func (r *run) output(port rule.Port) {
	if p := r.Packet; port != p.Port && port != 0 {
		p.Port = port
		r.out = append(r.out, p)
	}
}

package rule

import (
	"iter"
	"net/netip"
)

// Packet is a whole and short IP packet on its way through the tables that read no port and no MAC.
type Packet struct {
	Src, Dst         netip.Addr
	Proto, TTL       uint8
	SrcPort, DstPort uint16
	Regs             [Registers]uint32
}

// Follow returns the rules that p meets, from a table on.
func Follow(p Packet, table Table, rules ...iter.Seq[Rule]) (met []Rule) {
	for {
		var best Rule
		found := false
		for _, some := range rules {
			for r := range some {
				if r.Table == table && (!found || r.Priority > best.Priority) && p.matches(r.Match) {
					best, found = r, true
				}
			}
		}
		if !found {
			return met
		}
		if met = append(met, best); best.Goto <= table {
			return met
		}
		for _, a := range best.Actions {
			switch a.Op {
			case OpLoad:
				p.Regs[a.Reg] = a.N
			case OpLongerThan:
				p.Regs[a.Reg] &^= 1
			}
		}
		table = best.Goto
	}
}

func (p Packet) matches(m Match) bool {
	for i, v := range m.Regs {
		if !v.admits(p.Regs[i]) {
			return false
		}
	}
	within := func(network netip.Prefix, a netip.Addr) bool { return !network.IsValid() || network.Contains(a) }
	return m.InPort == 0 && m.EthSrc == MAC{} && m.EthDst == MAC{} && !m.Multicast && !m.Tagged &&
		within(m.Src, p.Src) && within(m.Dst, p.Dst) && (m.Proto == 0 || m.Proto == p.Proto) &&
		m.TTL.admits(uint32(p.TTL)) && m.SrcPort.admits(uint32(p.SrcPort)) && m.DstPort.admits(uint32(p.DstPort))
}

func (v Value) admits(n uint32) bool { return !v.Set || v.N == n }

package o2o

import (
	"iter"
	"net/netip"

	"github.com/olsdn/olsdn/internal/rule"
)

// priorityCounted is in LinkTable, just above priorityIP.
const priorityCounted = priorityIP + 10

// countingRules do what the rules below them would, for one neighbour's packets.
func (t *Table) countingRules(via Interface, addr netip.Addr, mac rule.MAC) []rule.Rule {
	from := rule.Match{InPort: via.Mesh, EthSrc: mac, EthDst: via.MAC, EthType: t.cfg.Family.EthType()}
	to := t.cfg.Family.Match().With(RegFromKernel, 1).With(RegOutPort, uint32(via.Mesh)).With(RegNextHop, rule.Word(addr))
	return []rule.Rule{
		Link.Rule(LinkTable, priorityCounted, from, LocalTable, rule.Load(RegPass, uint32(via.Host))),
		Link.Rule(NextHopTable, PriorityNormal, to, End, pass),
	}
}

// Station is a neighbour's device, as one mesh port hears it.
type Station struct {
	Port rule.Port
	MAC  rule.MAC
}

// Stations yields each neighbour's device with its interface address.
func (t *Table) Stations() iter.Seq2[Station, netip.Addr] {
	return func(yield func(Station, netip.Addr) bool) {
		for n, mac := range t.neighbors {
			if !yield(Station{n.port, mac}, n.addr) {
				return
			}
		}
	}
}

// CountsFrom returns the station whose packets the rule with this key counts, if any.
func CountsFrom(k rule.Key) (Station, bool) {
	return Station{k.Match.InPort, k.Match.EthSrc}, k.Table == LinkTable && k.Priority == priorityCounted
}

// CountsTo returns the rule.Word of the interface address to which the rule with this key sends, if any.
func CountsTo(k rule.Key) (word uint32, ok bool) {
	next := k.Match.Regs[RegNextHop]
	return next.N, k.Table == NextHopTable && next != rule.Value{}
}

// keepCounting puts back the rule that a station's other addresses share with one that has gone.
func (t *Table) keepCounting(gone Station) {
	for station, addr := range t.Stations() {
		if station == gone {
			via, _ := t.byPort(gone.Port)
			t.changes.Replace(nil, t.countingRules(via, addr, gone.MAC))
			return
		}
	}
}

package o2o

import (
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/rule"
)

// MaxNeighbors bounds the MAC addresses that are known. The kernel forwards to
// any further neighbour.
const MaxNeighbors = 1024

var neighborsFull = limit.New("switch_neighbours")

// neighborIdle is how long a neighbour may be silent before its MAC is forgotten.
const neighborIdle = 2 * time.Minute

// Neighbours' MACs are learned from their OLSR packets, not from the kernel's
// ARP cache, which goes stale while the switch does the forwarding. Each known
// pair of addresses has a rule that passes its OLSR packets, so the agent sees
// only those from a neighbour that is new or has changed its MAC.
type neighbor struct {
	port rule.Port
	addr netip.Addr
}

// Hear records the source addresses of an OLSR packet on a mesh port.
func (t *Table) Hear(mesh rule.Port, addr netip.Addr, mac rule.MAC) {
	if _, ok := t.byPort(mesh); !ok || !t.cfg.Family.Has(addr) || addr.IsUnspecified() || !mac.Unicast() {
		return
	}
	n := neighbor{mesh, addr}
	var before []rule.Rule
	if old, known := t.neighbors[n]; known {
		if old != mac {
			defer t.keepCounting(Station{mesh, old})
		}
		before = t.neighborRules(n, old)
	} else if neighborsFull.If(len(t.neighbors) >= MaxNeighbors) {
		return
	} else {
		t.checkWord(n)
	}
	t.neighbors[n] = mac
	t.changes.Replace(before, t.neighborRules(n, mac))
}

// checkWord leaves the forwarding to the kernel from the moment that a new
// neighbour's IPv6 address reads like another's in a register.
func (t *Table) checkWord(n neighbor) {
	word := rule.Word(n.addr)
	for other := range t.neighbors {
		if !t.ambiguous && other.port == n.port && rule.Word(other.addr) == word {
			before := slices.Collect(t.Rules())
			t.ambiguous = true
			t.changes.Replace(before, slices.Collect(t.Rules()))
		}
	}
}

// Expired takes note that the switch has let a rule run out.
func (t *Table) Expired(k rule.Key) {
	n := neighbor{k.Match.InPort, k.Match.Src.Addr()}
	if mac, known := t.neighbors[n]; known && isNeighborRule(k) && mac == k.Match.EthSrc {
		delete(t.neighbors, n)
		t.changes.Replace(t.neighborRules(n, mac), nil)
		t.keepCounting(Station{n.port, mac})
	}
}

func isNeighborRule(k rule.Key) bool { return k.Table == LinkTable && k.Priority == priorityNeighbor }

func (t *Table) neighborRules(n neighbor, mac rule.MAC) []rule.Rule {
	via, _ := t.byPort(n.port)
	m := t.olsrOn(via.Mesh)
	m.EthSrc, m.Src = mac, rule.Host(n.addr)
	heard := Link.Rule(LinkTable, priorityNeighbor, m, End, rule.Output(via.Host))
	heard.Idle = neighborIdle

	// A radio in ad-hoc mode can send only from its own MAC, and the next hop is
	// often on the radio that the packet came by.
	m = t.cfg.Family.Match().With(RegFromKernel, 0).With(RegOutPort, uint32(via.Mesh)).With(RegNextHop, rule.Word(n.addr))
	forward := Link.Rule(NextHopTable, PriorityNormal, m, End,
		rule.SetEthSrc(via.MAC), rule.SetEthDst(mac), rule.DecTTL(), rule.ForgetInPort(), rule.Output(via.Mesh))
	rules := append(t.countingRules(via, n.addr, mac), heard)
	if t.ambiguous {
		return rules
	}
	return append(rules, forward)
}

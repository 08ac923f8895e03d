package steer

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/sdn/api"
)

// Access is the port by which the kernel hands over what senders on the access
// networks multicast, and takes what is for their receivers.
const Access rule.Port = 9

// priorityTree wins over the rule that ends a path.
const priorityTree = o2o.PriorityTunnel + 1

// treeLabel is the source address of a frame on a tree. Its destination names the path, as ever.
func treeLabel(id api.TreeID) rule.MAC {
	const onTree = 0xfe
	return label(api.PathID(id), onTree)
}

// GroupMAC returns the Ethernet address of a multicast group (RFC 1112, section 6.4; RFC 2464, section 7).
func GroupMAC(group netip.Addr) rule.MAC {
	b := group.As16()
	if group.Is4() {
		return rule.MAC{0x01, 0x00, 0x5e, b[13] & 0x7f, b[14], b[15]}
	}
	return rule.MAC{0x33, 0x33, b[12], b[13], b[14], b[15]}
}

func (t *Table) setBranches(branches []api.Branch) (changed bool) {
	branches = slices.DeleteFunc(slices.Clone(branches), func(b api.Branch) bool { return !b.Valid() || !t.family.Has(b.Group) })
	changed = !slices.EqualFunc(t.branches, branches, api.Branch.Equal)
	t.branches = branches
	return changed
}

// Branches returns this router's part in all trees.
func (t *Table) Branches() []api.Branch { return t.branches }

// copy adds a rule for each way by which a branch's packets come, which sends
// them on to all its children and receivers. The TTL is left alone, as by a
// bridge: most senders set it to 1, and a tree that never changes has no loop.
func (p *plan) copy(branches []api.Branch, paths []*path, self netip.Addr) {
	rooted := map[rule.Match]bool{}
	for _, b := range branches {
		p.rules = append(p.rules, branchMemory(b)...)
		actions := []rule.Action{rule.ForgetInPort(), rule.SetEthSrc(treeLabel(b.Tree))}
		for _, child := range b.Children {
			if via := bestPath(paths, child); via != nil {
				actions = append(actions, rule.SetEthDst(label(via.ID, onward)), rule.Output(TunnelOut))
			}
		}
		if len(b.Receivers) > 0 {
			actions = append(actions, rule.SetEthDst(GroupMAC(b.Group)), rule.Output(Access))
		}
		m := rule.FamilyOf(b.Group).Between(rule.Host(b.Source), rule.Host(b.Group))
		if b.IsRoot() {
			if m.InPort = Access; !rooted[m] {
				p.rules, rooted[m] = append(p.rules, o2o.Steering.Rule(o2o.LinkTable, priorityTree, m, o2o.End, actions...)), true
			}
			continue
		}
		for _, from := range paths {
			if from.Rank == 0 && from.Entry() == b.Parent && from.Exit() == self {
				m.InPort, m.EthSrc, m.EthDst = TunnelIn, treeLabel(b.Tree), label(from.ID, onward)
				p.rules = append(p.rules, o2o.Steering.Rule(o2o.LinkTable, priorityTree, m, o2o.End, actions...))
			}
		}
	}
}

// streamOf returns the stream that enters its tree by the rule with this key, if any.
func streamOf(k rule.Key) (api.FlowKey, bool) {
	key := api.FlowKey{Src: k.Match.Src.Addr(), Dst: k.Match.Dst.Addr()}
	return key, k.Table == o2o.LinkTable && k.Match.InPort == Access && key.Dst.IsMulticast()
}

// The priority of a branch's memory rule says what its address is. The low byte is past any hop of a path.
const (
	sourceMemory uint16 = iota<<8 | 0xff
	groupMemory
	parentMemory
	childMemory
	receiverMemory
)

// branchMemory lets a Recovery read the branch: a rule for each of its addresses.
func branchMemory(b api.Branch) (rules []rule.Rule) {
	add := func(priority uint16, addrs ...netip.Addr) {
		for _, addr := range addrs {
			m := rule.FamilyOf(addr).Match().With(o2o.RegPath, uint32(b.Tree))
			m.Dst = rule.Host(addr)
			r := o2o.Steering.Rule(o2o.MemoryTable, priority, m, o2o.End)
			r.Cookie = o2o.Steering.Cookie(uint32(b.Tree), 0)
			rules = append(rules, r)
		}
	}
	add(sourceMemory, b.Source)
	add(groupMemory, b.Group)
	if !b.IsRoot() {
		add(parentMemory, b.Parent)
	}
	add(childMemory, b.Children...)
	add(receiverMemory, b.Receivers...)
	return rules
}

// addToBranch reads one of branchMemory's rules.
func (r *Recovery) addToBranch(tree api.TreeID, k rule.Key) {
	b, addr := r.branches[tree], k.Match.Dst.Addr()
	switch b.Tree = tree; k.Priority {
	case sourceMemory:
		b.Source = addr
	case groupMemory:
		b.Group = addr
	case parentMemory:
		b.Parent = addr
	case childMemory:
		b.Children = append(b.Children, addr)
	case receiverMemory:
		b.Receivers = append(b.Receivers, addr)
	default:
		return
	}
	if r.branches == nil {
		r.branches = map[api.TreeID]api.Branch{}
	}
	r.branches[tree] = b
}

func (r *Recovery) sortedBranches() (branches []api.Branch) {
	for _, tree := range slices.Sorted(maps.Keys(r.branches)) {
		b := r.branches[tree]
		slices.SortFunc(b.Children, netip.Addr.Compare)
		slices.SortFunc(b.Receivers, netip.Addr.Compare)
		branches = append(branches, b)
	}
	return branches
}

// bestPath returns the most trusted path to a router, and of those the most direct.
func bestPath(paths []*path, exit netip.Addr) (best *path) {
	for _, p := range paths {
		if !p.enters || p.Exit() != exit || p.trust() == failed {
			continue
		}
		if best == nil || p.trust() > best.trust() || p.trust() == best.trust() && len(p.Hops) < len(best.Hops) {
			best = p
		}
	}
	return best
}

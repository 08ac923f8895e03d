package api

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"syscall"
)

// maxClasses bounds the classes that a router holds.
const maxClasses = 1024

// Priority ranks users' traffic. The mesh's own goes before all of it, and has no name here.
type Priority string

// The priorities. Traffic that no class selects is Ordinary.
const (
	Realtime Priority = "realtime"
	High     Priority = "high"
	Ordinary Priority = "normal"
	Low      Priority = "low"
)

// Levels lists the priorities, highest first.
var Levels = [...]Priority{Realtime, High, Ordinary, Low}

// Valid reports whether p is one of Levels.
func (p Priority) Valid() bool { return slices.Contains(Levels[:], p) }

// PriorityPolicy says how the priorities divide a busy link.
type PriorityPolicy string

// The policies of Bellavista et al. (2020).
const (
	// SingleFlow lets only the highest priority send, while the others wait.
	SingleFlow PriorityPolicy = "single-flow"
	// SinglePriority slows the lower priorities to a trickle while a higher one sends.
	SinglePriority PriorityPolicy = "single-priority"
	// MultiplePriorities gives each priority a share.
	MultiplePriorities PriorityPolicy = "multiple-priorities"
)

// PriorityPolicies lists the policies.
var PriorityPolicies = [...]PriorityPolicy{SingleFlow, SinglePriority, MultiplePriorities}

// Valid reports whether p is one of PriorityPolicies.
func (p PriorityPolicy) Valid() bool { return slices.Contains(PriorityPolicies[:], p) }

// Shares weighs each of Levels, in that order, from 1 to 100.
type Shares [len(Levels)]uint8

// DefaultShares gives the lower priorities together half of what the one above them gets.
var DefaultShares = Shares{18, 6, 2, 1}

// Ports is a range of ports, both ends included. The zero Ports is any port.
type Ports struct {
	First uint16 `json:"first"`
	Last  uint16 `json:"last"`
}

// Any reports whether the range selects nothing out.
func (p Ports) Any() bool { return p == Ports{} }

func (p Ports) has(port uint16) bool { return p.Any() || p.First <= port && port <= p.Last }

// ControlDSCP is CS6. It and all higher values are the network's own (RFC 4594).
const ControlDSCP = 48

// Class gives a priority to the packets that it selects, and to their replies.
// A field that is zero selects any. Ports with no protocol are TCP's and UDP's.
type Class struct {
	Src      netip.Prefix `json:"src,omitzero"`
	Dst      netip.Prefix `json:"dst,omitzero"`
	Proto    uint8        `json:"proto,omitempty"`
	SrcPorts Ports        `json:"sports,omitzero"`
	DstPorts Ports        `json:"dports,omitzero"`
	DSCP     uint8        `json:"dscp,omitempty"`
	Priority Priority     `json:"priority"`
}

// ClassOf returns the class of one flow.
func ClassOf(k FlowKey, p Priority) Class {
	return Class{
		Src: netip.PrefixFrom(k.Src, k.Src.BitLen()), Dst: netip.PrefixFrom(k.Dst, k.Dst.BitLen()), Proto: k.Proto,
		SrcPorts: Ports{k.SrcPort, k.SrcPort}, DstPorts: Ports{k.DstPort, k.DstPort}, Priority: p,
	}
}

// HasPorts reports whether the class selects by port.
func (c Class) HasPorts() bool { return !c.SrcPorts.Any() || !c.DstPorts.Any() }

// Reverse returns the class with its ends swapped.
func (c Class) Reverse() Class {
	c.Src, c.Dst, c.SrcPorts, c.DstPorts = c.Dst, c.Src, c.DstPorts, c.SrcPorts
	return c
}

// Check says what is wrong with the class, if anything.
func (c Class) Check() error {
	switch {
	case !c.Priority.Valid():
		return fmt.Errorf("the priority %.20q is none of %v", c.Priority, Levels)
	case c.Src.IsValid() && c.Dst.IsValid() && c.Src.Addr().Is4() != c.Dst.Addr().Is4():
		return errors.New("its addresses are of two IP versions")
	case c.SrcPorts.First > c.SrcPorts.Last || c.DstPorts.First > c.DstPorts.Last:
		return errors.New("a range of ports ends before it begins")
	case c.DSCP >= ControlDSCP:
		return fmt.Errorf("DSCP %d and above are kept for the mesh's own traffic", ControlDSCP)
	}
	return nil
}

func (c Class) selects(k FlowKey) bool {
	has := func(p netip.Prefix, a netip.Addr) bool { return !p.IsValid() || p.Contains(a) }
	proto := c.Proto == k.Proto ||
		c.Proto == 0 && (!c.HasPorts() || k.Proto == syscall.IPPROTO_TCP || k.Proto == syscall.IPPROTO_UDP)
	return proto && has(c.Src, k.Src) && has(c.Dst, k.Dst) && c.SrcPorts.has(k.SrcPort) && c.DstPorts.has(k.DstPort)
}

// Priorities is all that a router needs to queue and mark traffic. It replaces
// the last word on that.
type Priorities struct {
	Policy PriorityPolicy `json:"policy,omitempty"`
	Shares Shares         `json:"shares,omitzero"`
	// LinkRate, in bit/s, is for mesh interfaces whose router knows no better.
	LinkRate uint64 `json:"link_rate,omitempty"`
	// The first class that selects a packet wins, but those with a DSCP come after all others.
	Classes []Class `json:"classes,omitempty"`
}

// InForce reports whether routers are to queue and mark. A rate alone is
// enough, since it lets the mesh's own traffic go first.
func (p Priorities) InForce() bool { return len(p.Classes) > 0 || p.LinkRate > 0 }

// Of returns the priority of a flow whose packets carry no DSCP.
func (p Priorities) Of(k FlowKey) Priority {
	for _, c := range p.Classes {
		if c.DSCP == 0 && (c.selects(k) || c.selects(k.Reverse())) {
			return c.Priority
		}
	}
	return Ordinary
}

// Equal reports whether the two are the same.
func (p Priorities) Equal(o Priorities) bool {
	return p.Policy == o.Policy && p.Shares == o.Shares && p.LinkRate == o.LinkRate && slices.Equal(p.Classes, o.Classes)
}

// Usable returns what a router can carry out: defaults stand in for what it
// does not know, and classes that are invalid or past the limit are left out.
func (p Priorities) Usable() Priorities {
	if !p.Policy.Valid() {
		p.Policy = SinglePriority
	}
	if slices.Contains(p.Shares[:], 0) {
		p.Shares = DefaultShares
	}
	p.Classes = slices.Clone(p.Classes[:min(len(p.Classes), maxClasses)])
	p.Classes = slices.DeleteFunc(p.Classes, func(c Class) bool { return c.Check() != nil })
	return p
}

package api

import (
	"net/netip"
	"slices"
)

// MaxBranches bounds what one router holds. A stream has several trees while it moves from one to the next.
const MaxBranches = 8 * MaxTrees

// TreeID names a tree at every router on it. Zero is no tree, and the highest is maxTreeID.
type TreeID uint32

// maxTreeID lets an id fit half of a MAC address.
const maxTreeID TreeID = 1<<24 - 1

// Branch is one router's part in a tree of what Source sends to Group. Its
// edges are whichever paths lead from Parent to the router, and from it to Children.
//
// A tree never changes: other receivers or edges are another id. A packet keeps
// to the tree on which it set out, so it arrives once while the next takes over.
type Branch struct {
	Tree   TreeID     `json:"tree"`
	Source netip.Addr `json:"source"`
	Group  netip.Addr `json:"group"`
	// Parent is unset at the root, on whose access network Source is.
	Parent   netip.Addr   `json:"parent,omitzero"`
	Children []netip.Addr `json:"children,omitempty"`
	// Receivers are those on this router's access networks.
	Receivers []netip.Addr `json:"receivers,omitempty"`
}

// IsRoot reports whether packets enter the tree at this branch.
func (b Branch) IsRoot() bool { return !b.Parent.IsValid() }

// Valid reports whether the branch is well formed, and of one IP version.
func (b Branch) Valid() bool {
	odd := func(a netip.Addr) bool {
		return !plain(a) || !a.IsGlobalUnicast() || a.Is4In6() || a.Is4() != b.Group.Is4()
	}
	return b.Tree != 0 && b.Tree <= maxTreeID && RoutableGroup(b.Group) && !odd(b.Source) && (b.IsRoot() || !odd(b.Parent)) &&
		len(b.Children) <= MaxReceivers && len(b.Receivers) <= MaxReceivers &&
		!slices.ContainsFunc(b.Children, odd) && !slices.ContainsFunc(b.Receivers, odd)
}

// Equal reports whether the two are the same.
func (b Branch) Equal(o Branch) bool {
	return b.Tree == o.Tree && b.Source == o.Source && b.Group == o.Group && b.Parent == o.Parent &&
		slices.Equal(b.Children, o.Children) && slices.Equal(b.Receivers, o.Receivers)
}

// RoutableGroup reports whether a is a multicast group that may leave its link
// (RFC 5771, section 4; RFC 4291, section 2.7).
func RoutableGroup(a netip.Addr) bool {
	const linkScope = 2
	if !plain(a) || !a.IsMulticast() || a.Is4In6() {
		return false
	}
	if a.Is4() {
		return !a.IsLinkLocalMulticast()
	}
	return a.As16()[1]&0xf > linkScope
}

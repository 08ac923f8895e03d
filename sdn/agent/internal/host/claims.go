package host

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
)

// MaxClaims bounds the kernel's own routes that are put in the switch.
const MaxClaims = 1024

// ErrTooManyRoutes comes with a claim on everything.
var ErrTooManyRoutes = fmt.Errorf("the kernel has more than %d routes that are not OLSR's", MaxClaims)

// ErrTableUnused comes with a claim on everything.
var ErrTableUnused = errors.New("no policy rule leads all packets to OLSR's table")

var everything = []o2o.Claim{{Overrides: true}}

// Routing says where OLSR's routes are in the kernel.
type Routing struct {
	Family              rule.Family
	Table, DefaultTable int
	// IsOLSR tells OLSR's routes from the others.
	IsOLSR func(netlink.Route) bool
	// Mesh lists the mesh devices and their stand-ins.
	Mesh []string
}

// Claims returns what the kernel might not route by OLSR. Where the switch
// cannot see what a rule tests, such as a mark, it claims too much: the kernel
// then forwards those packets as it always did. With an error, it claims all.
func (r Routing) Claims() ([]o2o.Claim, error) {
	rules, err := kernel.ListRules(netlinkFamily(r.Family))
	if err != nil {
		return everything, fmt.Errorf("reading the policy rules: %w", err)
	}
	count := 0
	routes, err := listRoutes(netlinkFamily(r.Family), func(route netlink.Route) bool {
		if r.IsOLSR(route) || route.Protocol == CopyProtocol {
			return false
		}
		count++
		return count <= MaxClaims
	})
	if err != nil {
		return everything, err
	}
	if count > MaxClaims {
		return everything, ErrTooManyRoutes
	}
	return r.claims(rules, routes)
}

// claims walks the rules as the kernel does, up to the last of OLSR's tables.
func (r Routing) claims(rules []netlink.Rule, routes []netlink.Route) (claims []o2o.Claim, err error) {
	slices.SortStableFunc(rules, func(a, b netlink.Rule) int { return cmp.Compare(a.Priority, b.Priority) })
	var pastTable, pastDefault bool
	for _, rule := range rules {
		if pastTable && pastDefault {
			break
		}
		if rule.Table <= unix.RT_TABLE_UNSPEC && r.notForMesh(rule) {
			continue // what it drops never comes near the switch
		}
		if forAll(rule) {
			pastTable = pastTable || rule.Table == r.Table
			pastDefault = pastDefault || rule.Table == r.DefaultTable
		}
		// Before OLSR's table any route wins. From there on, only a longer one can.
		claims = append(claims, r.ruleClaims(rule, routes, !pastTable)...)
	}
	switch {
	case !pastTable:
		return everything, ErrTableUnused
	case len(claims) > MaxClaims:
		return everything, ErrTooManyRoutes
	case !pastDefault:
		claims = append(claims, o2o.Claim{Dst: rule.Pick(r.Family, netip.Prefix{}, rule.GlobalUnicast)})
	}
	return claims, nil
}

func (r Routing) notForMesh(rule netlink.Rule) bool {
	return rule.IifName != "" && !rule.Invert && !slices.Contains(r.Mesh, rule.IifName)
}

// forAll reports whether a rule looks up its table for every packet.
func forAll(rule netlink.Rule) bool {
	return rule.Src == nil && rule.Dst == nil && !rule.Invert && rule.Mark == 0 && rule.Mask == nil && rule.Tos == 0 &&
		rule.IPProto == 0 && rule.Sport == nil && rule.Dport == nil && rule.UIDRange == nil && rule.SuppressPrefixlen < 0 &&
		rule.IifName == "" && rule.OifName == ""
}

func (r Routing) ruleClaims(rule netlink.Rule, routes []netlink.Route, overrides bool) (claims []o2o.Claim) {
	src, dst := r.prefix(rule.Src), r.prefix(rule.Dst)
	if rule.Invert {
		src, dst = r.prefix(nil), r.prefix(nil)
	}
	if rule.Table <= unix.RT_TABLE_UNSPEC { // it drops, or jumps
		return []o2o.Claim{{Src: src, Dst: dst, Overrides: overrides}}
	}
	for _, route := range routes {
		to := r.prefix(route.Dst)
		if route.Table != rule.Table || !to.Overlaps(dst) || to.Bits() <= rule.SuppressPrefixlen {
			continue
		}
		if dst.Bits() > to.Bits() {
			to = dst
		}
		claims = append(claims, o2o.Claim{Src: src, Dst: to, Overrides: overrides})
	}
	return claims
}

func (r Routing) prefix(n *net.IPNet) netip.Prefix {
	if n == nil {
		return r.Family.Everything()
	}
	addr, _ := netip.AddrFromSlice(n.IP)
	bits, _ := n.Mask.Size()
	return netip.PrefixFrom(rule.Pick(r.Family, addr.Unmap(), addr), bits).Masked()
}

func netlinkFamily(f rule.Family) int { return rule.Pick(f, netlink.FAMILY_V4, netlink.FAMILY_V6) }

package host

import (
	"errors"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/olsdn/olsdn/internal/rule"
)

// CheckUplink returns nil if a default route leaves by the device. Any table
// will do, since gateways often keep that route in one of their own.
func CheckUplink(name string, family rule.Family) error {
	links, err := ListLinks()
	if err != nil {
		return err
	}
	link := links.find(name)
	if link == nil {
		return errors.New("there is no such interface")
	}
	index := link.Attrs().Index
	routes, err := listRoutes(netlinkFamily(family), func(r netlink.Route) bool {
		return rule.Internet(Routing{Family: family}.prefix(r.Dst)) && (r.LinkIndex == index ||
			slices.ContainsFunc(r.MultiPath, func(hop *netlink.NexthopInfo) bool { return hop.LinkIndex == index }))
	})
	if err == nil && len(routes) == 0 {
		return errors.New("no default route leaves by it")
	}
	return err
}

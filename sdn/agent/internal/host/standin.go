package host

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/internal/rule"
)

// CopyProtocol marks the copies of a mesh device's routes on its stand-in.
const CopyProtocol = 115

// inherited are the settings that a stand-in takes from its mesh device.
var inherited = []string{
	"forwarding", "accept_redirects", "send_redirects", "proxy_arp", "arp_announce", "arp_ignore", "accept_local",
}

// Takeover is a mesh device and its stand-in, which the switch has made.
type Takeover struct {
	Device, Bridge string
	Family         rule.Family
	// Userspace says that the kernel still sees the mesh device's frames. All
	// that is not of the mesh's family then stays there.
	Userspace bool
}

func (t Takeover) families() []int {
	if t.Userspace {
		return []int{netlinkFamily(t.Family)}
	}
	return []int{netlink.FAMILY_V4, netlink.FAMILY_V6}
}

func pair(device string) (mesh, standIn netlink.Link, err error) {
	if standIn, err = netlink.LinkByName(StandInName(device)); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", StandInName(device), err)
	}
	if mesh, err = netlink.LinkByName(device); err != nil {
		return nil, standIn, fmt.Errorf("%s: %w", device, err)
	}
	return mesh, standIn, nil
}

// Prepare brings the stand-in up with the mesh device's addresses and settings.
// No traffic uses it yet, and the mesh device should not be in the bridge yet.
func (t Takeover) Prepare() error {
	mesh, standIn, err := pair(t.Device)
	if err != nil {
		return err
	}
	if standIn.Attrs().Alias == "" {
		if err := t.initialise(mesh, standIn); err != nil {
			return fmt.Errorf("setting up %s: %w", standIn.Attrs().Name, err)
		}
	}
	if standIn.Attrs().RawFlags&unix.IFF_UP == 0 {
		if err := netlink.LinkSetUp(standIn); err != nil {
			return fmt.Errorf("bringing up %s: %w", standIn.Attrs().Name, err)
		}
	}
	for _, family := range t.families() {
		if err := copyAddresses(mesh, standIn, family); err != nil {
			return fmt.Errorf("copying the addresses of %s: %w", t.Device, err)
		}
	}
	return nil
}

func (t Takeover) initialise(mesh, standIn netlink.Link) error {
	name, merges := standIn.Attrs().Name, t.Userspace && gro(t.Device)
	promiscuous := t.Userspace && mesh.Attrs().RawFlags&unix.IFF_PROMISC == 0
	errs := []error{
		netlink.LinkSetAlias(standIn, fmt.Sprintf(aliasFormat, t.Device, t.Bridge, merges, promiscuous)),
		setSysctl("ipv4", name, "rp_filter", "0"), // a reply may come by any path
		t.inherit("ipv4", inherited...),
	}
	if promiscuous {
		// Otherwise the switch does this, and undoes it by writing back all of the
		// flags as it last saw them. After a quick down and up, that is down.
		errs = append(errs, netlink.SetPromiscOn(mesh))
	}
	if merges {
		errs = append(errs, setGRO(t.Device, false))
	}
	if t.Family == rule.IPv6 {
		// Its addresses are the mesh device's, so they have been checked, and must serve at once.
		errs = append(errs, setSysctl("ipv6", name, "accept_dad", "0"), setSysctl("ipv6", name, "disable_ipv6", "0"))
		errs = append(errs, t.inherit("ipv6", "forwarding", "accept_redirects", "accept_ra", "autoconf", "proxy_ndp"))
	} else if t.Userspace {
		errs = append(errs, setSysctl("ipv6", name, "disable_ipv6", "1"))
	}
	return errors.Join(errs...)
}

// inherit gives the stand-in those of the mesh device's settings that the kernel has.
func (t Takeover) inherit(family string, keys ...string) error {
	var errs []error
	for _, key := range keys {
		if value, err := os.ReadFile(sysctlPath(family, t.Device, key)); err == nil {
			errs = append(errs, setSysctl(family, StandInName(t.Device), key, string(value)))
		}
	}
	return errors.Join(errs...)
}

func sysctlPath(family, device, key string) string {
	return "/proc/sys/net/" + family + "/conf/" + device + "/" + key
}

func setSysctl(family, device, key, value string) error {
	return unless(os.WriteFile(sysctlPath(family, device, key), []byte(value), 0o644), fs.ErrNotExist)
}

func unless(err error, harmless ...error) error {
	if slices.ContainsFunc(harmless, func(h error) bool { return errors.Is(err, h) }) {
		return nil
	}
	return err
}

func copyAddresses(mesh, standIn netlink.Link, family int) error {
	want, err := kernel.Whole(func() ([]netlink.Addr, error) { return netlink.AddrList(mesh, family) })
	if err != nil {
		return err
	}
	have, err := kernel.Whole(func() ([]netlink.Addr, error) { return netlink.AddrList(standIn, family) })
	if err != nil {
		return err
	}
	var errs []error
	for _, a := range have {
		if !slices.ContainsFunc(want, a.Equal) && !a.IP.IsLinkLocalUnicast() {
			errs = append(errs, unless(netlink.AddrDel(standIn, &a), unix.EADDRNOTAVAIL))
		}
	}
	for _, a := range want {
		if !slices.ContainsFunc(have, a.Equal) {
			twin := netlink.Addr{IPNet: a.IPNet, Peer: a.Peer, Broadcast: a.Broadcast, Scope: a.Scope, Flags: unix.IFA_F_NOPREFIXROUTE}
			if family == netlink.FAMILY_V6 {
				twin.Flags |= unix.IFA_F_NODAD
			} else if a.Broadcast == nil {
				twin.Broadcast = make([]byte, 4) // or the library makes one up
			}
			errs = append(errs, unless(netlink.AddrAdd(standIn, &twin), unix.EEXIST))
		}
	}
	return errors.Join(errs...)
}

// CopyRoutes puts a copy on the stand-in in front of each route on the mesh
// device that is not OLSR's, and removes the copies of those that are gone.
func (t Takeover) CopyRoutes(isOLSR func(netlink.Route) bool) error {
	mesh, standIn, err := pair(t.Device)
	if err != nil {
		return err
	}
	var errs []error
	for _, family := range t.families() {
		var want, have []netlink.Route
		routes, err := routesOn(family, mesh, standIn)
		if err != nil {
			return err
		}
		for _, r := range routes {
			if r.LinkIndex == mesh.Attrs().Index && !isOLSR(r) {
				want = append(want, copyOf(r, standIn))
			} else if r.LinkIndex == standIn.Attrs().Index && r.Protocol == CopyProtocol {
				have = append(have, r)
			}
		}
		errs = append(errs, syncRoutes(have, want))
	}
	return errors.Join(errs...)
}

func syncRoutes(have, want []netlink.Route) error {
	holds := func(list []netlink.Route, r netlink.Route) bool {
		return slices.ContainsFunc(list, func(o netlink.Route) bool {
			return o.Table == r.Table && o.Priority == r.Priority && o.Dst.String() == r.Dst.String() && o.Gw.Equal(r.Gw) && o.Src.Equal(r.Src)
		})
	}
	var errs []error
	for _, r := range have {
		if !holds(want, r) {
			errs = append(errs, unless(netlink.RouteDel(&r), unix.ESRCH))
		}
	}
	for _, r := range want {
		if !holds(have, r) {
			// With neither NLM_F_EXCL nor NLM_F_APPEND, as here, a route goes in front of its equals.
			if err := unless(netlink.RouteAddEcmp(&r), unix.EEXIST); err != nil {
				errs = append(errs, fmt.Errorf("copying the route to %v: %w", r.Dst, err))
			}
		}
	}
	return errors.Join(errs...)
}

func copyOf(r netlink.Route, standIn netlink.Link) netlink.Route {
	r.LinkIndex, r.Protocol = standIn.Attrs().Index, CopyProtocol
	if r.Family == netlink.FAMILY_V6 && r.Priority > 1 {
		r.Priority-- // IPv6 has no "in front"
	}
	return r
}

// routesOn lists the unicast routes that leave by the devices, those without a
// gateway first, since the others may depend on them.
func routesOn(family int, devices ...netlink.Link) ([]netlink.Route, error) {
	routes, err := listRoutes(family, func(r netlink.Route) bool {
		return r.Type == unix.RTN_UNICAST &&
			slices.ContainsFunc(devices, func(d netlink.Link) bool { return d.Attrs().Index == r.LinkIndex })
	})
	slices.SortStableFunc(routes, func(a, b netlink.Route) int { return cmp.Compare(len(a.Gw), len(b.Gw)) })
	return routes, err
}

// listRoutes returns the wanted routes of all tables, in a form that can be written back.
func listRoutes(family int, wanted func(netlink.Route) bool) ([]netlink.Route, error) {
	routes, err := kernel.Whole(func() (routes []netlink.Route, err error) {
		err = netlink.RouteListFilteredIter(family, &netlink.Route{}, netlink.RT_FILTER_TABLE, func(r netlink.Route) bool {
			if r.Flags &= unix.RTNH_F_ONLINK; wanted(r) {
				routes = append(routes, r)
			}
			return true
		})
		return routes, err
	})
	if err != nil {
		return nil, fmt.Errorf("reading the kernel's routes: %w", err)
	}
	return routes, nil
}

// GiveBack moves every route that is not a copy from the stand-in to the mesh
// device, and takes the stand-in down. It needs nothing of the switch.
func (s StandIn) GiveBack() error {
	mesh, standIn, err := pair(s.Device)
	if standIn == nil {
		return nil
	}
	var errs []error
	if err == nil {
		errs = append(errs, moveRoutes(standIn, mesh))
		if s.Promiscuous {
			errs = append(errs, netlink.SetPromiscOff(mesh))
		}
		if s.GRO {
			errs = append(errs, setGRO(s.Device, true))
		}
	}
	return errors.Join(append(errs, unless(netlink.LinkSetDown(standIn), unix.ENODEV))...)
}

// moveRoutes adds IPv6's routes only once the stand-in is down. Until then the
// kernel would refuse their next hops, or make multipath routes of old and new.
func moveRoutes(from, to netlink.Link) error {
	v4, err4 := routesOn(netlink.FAMILY_V4, from)
	v6, err6 := routesOn(netlink.FAMILY_V6, from)
	errs := []error{err4, err6}
	add := func(routes []netlink.Route) {
		for _, r := range routes {
			learned := r.Family == netlink.FAMILY_V6 && (r.Protocol == unix.RTPROT_KERNEL || r.Protocol == unix.RTPROT_RA)
			if r.Protocol != CopyProtocol && !learned {
				r.LinkIndex = to.Attrs().Index
				errs = append(errs, unless(netlink.RouteAddEcmp(&r), unix.EEXIST, unix.ENETDOWN))
			}
		}
	}
	add(v4)
	errs = append(errs, unless(netlink.LinkSetDown(from), unix.ENODEV))
	add(v6)
	return errors.Join(errs...)
}

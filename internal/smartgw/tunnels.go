package smartgw

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
)

const (
	// tunnelPrefix and eight hex digits name a client's tunnel. OpenWrt's
	// firewall rules match the prefix.
	tunnelPrefix = "tnl_"
	tunnelTTL    = 64
)

// Route says how the route into the tunnel is written.
type Route struct {
	Table    uint32
	Metric   int
	Protocol uint8
}

// Tunnels keeps the kernel's SmartGateway devices of one address family: the
// tunnel to the chosen gateway with its route, and the device on which a
// gateway receives. It reads its state from the kernel, so it takes over what
// an earlier olsdnd or olsrd left. It is not safe for concurrent use.
type Tunnels struct {
	IPv6  bool
	Route Route
	// AlwaysClose takes the receiving device down at the end even if it was
	// up before.
	AlwaysClose bool

	triedModule bool
	rpFilter    []byte // the receiving device's, before it was turned off
	swept       bool   // routes of earlier settings are gone
}

// tunnel is a client's tunnel as the kernel has it.
type tunnel struct {
	netlink.Link
	local, remote netip.Addr
}

// Current returns the far end of the tunnel that exists, if any.
func (t *Tunnels) Current() (netip.Addr, error) {
	all, err := t.list()
	if len(all) == 0 {
		return netip.Addr{}, err
	}
	return all[0].remote, nil
}

// Connect leaves one tunnel, to gateway, or none if gateway is the zero address.
// The new route is in place before the old one goes.
func (t *Tunnels) Connect(main, gateway netip.Addr) error {
	stale, err := t.list()
	if err != nil {
		return err
	}
	if gateway.IsValid() {
		var kept netlink.Link
		if kept, err = t.connect(stale, main, gateway); err == nil {
			stale = slices.DeleteFunc(stale, func(tun tunnel) bool { return tun.Link == kept })
		} else {
			err = fmt.Errorf("tunnel to %s: %w", gateway, err)
		}
	}
	for _, tun := range stale {
		if delErr := netlink.LinkDel(tun.Link); delErr != nil && !errors.Is(delErr, unix.ENODEV) {
			err = errors.Join(err, fmt.Errorf("remove %s: %w", tun.Attrs().Name, delErr))
		}
	}
	return err
}

func (t *Tunnels) connect(existing []tunnel, main, gateway netip.Addr) (netlink.Link, error) {
	for _, tun := range existing {
		if tun.remote == gateway && (!t.IPv6 || tun.local == main) {
			return tun.Link, t.use(tun.Link, main)
		}
	}
	link := t.device(tunnelName(gateway, existing), main, gateway)
	if err := netlink.LinkAdd(link); err != nil {
		return nil, err
	}
	if err := t.use(link, main); err != nil {
		return nil, errors.Join(err, netlink.LinkDel(link))
	}
	return link, nil
}

// device describes a tunnel. With no addresses, it receives from anyone.
func (t *Tunnels) device(name string, local, remote netip.Addr) netlink.Link {
	attrs := netlink.NewLinkAttrs()
	attrs.Name = name
	if t.IPv6 {
		// olsrd leaves the local address open, and Linux then sends nothing.
		const ignoreEncapLimit = 1 // IP6_TNL_F_IGN_ENCAP_LIMIT: saves eight bytes
		return &netlink.Ip6tnl{
			LinkAttrs: attrs, Local: local.AsSlice(), Remote: remote.AsSlice(),
			Ttl: tunnelTTL, Flags: ignoreEncapLimit,
		}
	}
	// Without "don't fragment", as olsrd's, so that a narrow link drops nothing.
	return &netlink.Iptun{LinkAttrs: attrs, Remote: remote.AsSlice(), Ttl: tunnelTTL, Proto: unix.IPPROTO_IPIP}
}

// tunnelName names a tunnel as olsrd does: after an IPv4 gateway's address in
// the host's byte order, and for IPv6 by counting.
func tunnelName(gateway netip.Addr, existing []tunnel) string {
	name := func(n uint32) string { return fmt.Sprintf("%s%08x", tunnelPrefix, n) }
	if gateway.Is4() {
		return name(binary.NativeEndian.Uint32(gateway.AsSlice()))
	}
	n := uint32(1)
	for slices.ContainsFunc(existing, func(tun tunnel) bool { return tun.Attrs().Name == name(n) }) {
		n++
	}
	return name(n)
}

func isTunnelName(name string) bool {
	digits, found := strings.CutPrefix(name, tunnelPrefix)
	_, err := strconv.ParseUint(digits, 16, 32)
	return found && len(digits) == 8 && err == nil
}

func (t *Tunnels) list() ([]tunnel, error) {
	links, err := kernel.Links()
	if err != nil {
		return nil, fmt.Errorf("list devices: %w", err)
	}
	var all []tunnel
	for _, link := range links {
		if !isTunnelName(link.Attrs().Name) {
			continue
		}
		if v4, ok := link.(*netlink.Iptun); ok && !t.IPv6 {
			all = append(all, tunnel{link, toAddr(v4.Local), toAddr(v4.Remote)})
		}
		if v6, ok := link.(*netlink.Ip6tnl); ok && t.IPv6 {
			all = append(all, tunnel{link, toAddr(v6.Local), toAddr(v6.Remote)})
		}
	}
	return all, nil
}

// use brings a tunnel up and routes the Internet into it.
func (t *Tunnels) use(link netlink.Link, main netip.Addr) error {
	if err := t.raise(link, main); err != nil {
		return err
	}
	want := netlink.Route{
		LinkIndex: link.Attrs().Index, Dst: toIPNet(internet(t.IPv6)),
		Table: int(t.Route.Table), Priority: t.Route.Metric, Protocol: netlink.RouteProtocol(t.Route.Protocol),
	}
	// Appending never replaces another's route, and the old tunnel's goes with its device.
	if err := netlink.RouteAppend(&want); err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("add the route in table %d: %w", t.Route.Table, err)
	}
	if !t.swept {
		t.swept = t.sweep(want) == nil
	}
	return nil
}

// sweep removes the routes into a tunnel that were made for another table or metric.
func (t *Tunnels) sweep(want netlink.Route) error {
	routes, err := kernel.Whole(func() ([]netlink.Route, error) {
		anyTable := &netlink.Route{LinkIndex: want.LinkIndex, Dst: want.Dst}
		return netlink.RouteListFiltered(t.family(), anyTable, netlink.RT_FILTER_OIF|netlink.RT_FILTER_DST|netlink.RT_FILTER_TABLE)
	})
	for _, r := range routes {
		// IPv6 has no metric 0: the kernel puts in its own default.
		otherMetric := r.Priority != want.Priority && want.Priority != 0
		if r.Protocol == want.Protocol && (r.Table != want.Table || otherMetric) {
			err = errors.Join(err, netlink.RouteDel(&r))
		}
	}
	return err
}

// raise sets a device up, with main as its only global address.
func (t *Tunnels) raise(link netlink.Link, main netip.Addr) error {
	if link.Attrs().Flags&net.FlagUp == 0 {
		if err := netlink.LinkSetUp(link); err != nil {
			return fmt.Errorf("set %s up: %w", link.Attrs().Name, err)
		}
	}
	return t.setAddress(link, main)
}

// setAddress leaves a device with one global host address, or with none.
func (t *Tunnels) setAddress(link netlink.Link, want netip.Addr) error {
	addrs, err := kernel.Whole(func() ([]netlink.Addr, error) { return netlink.AddrList(link, t.family()) })
	isWanted := func(a netlink.Addr) bool { return toAddr(a.IP) == want }
	if err == nil && want.IsValid() && !slices.ContainsFunc(addrs, isWanted) {
		host := toIPNet(netip.PrefixFrom(want, want.BitLen()))
		err = netlink.AddrReplace(link, &netlink.Addr{IPNet: host, Flags: unix.IFA_F_NODAD})
	}
	for _, a := range addrs {
		if ones, bits := a.Mask.Size(); err == nil && ones == bits && !isWanted(a) {
			err = netlink.AddrDel(link, &a)
		}
	}
	if err != nil {
		return fmt.Errorf("set the address of %s: %w", link.Attrs().Name, err)
	}
	return nil
}

func (t *Tunnels) family() int {
	if t.IPv6 {
		return netlink.FAMILY_V6
	}
	return netlink.FAMILY_V4
}

func toAddr(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

func toIPNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

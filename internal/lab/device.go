package lab

import (
	"fmt"
	"net"
	"net/netip"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// addVeth joins two nodes by a veth pair, and leaves both ends down.
func addVeth(a *Node, aName string, b *Node, bName string, bMAC net.HardwareAddr) error {
	return addVethAt(a, aName, 0, b, bName, bMAC)
}

// addVethAt gives a's end an index, unless that is 0.
func addVethAt(a *Node, aName string, aIndex int, b *Node, bName string, bMAC net.HardwareAddr) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.Index = aName, aIndex
	veth := netlink.NewVeth(attrs)
	veth.PeerName, veth.PeerHardwareAddr, veth.PeerNamespace = bName, bMAC, netlink.NsFd(b.ns.net.Fd())
	if err := a.Netlink.LinkAdd(veth); err != nil {
		return fmt.Errorf("adding %s:%s: %w", b.Name, bName, err)
	}
	if err := a.disableOffload(aName); err != nil {
		return err
	}
	return b.disableOffload(bName)
}

// disableOffload makes an interface send real frames: checksummed, and no
// larger than its MTU. Open vSwitch's userspace datapath needs that, and so do
// honest loss and rates. Segmentation offload goes off with the checksums.
func (n *Node) disableOffload(iface string) error {
	return n.ns.onKeeper(func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		value := struct{ command, on uint32 }{command: unix.ETHTOOL_STXCSUM}
		request := struct {
			name [unix.IFNAMSIZ]byte
			data unsafe.Pointer
			_    [24]byte
		}{data: unsafe.Pointer(&value)}
		copy(request.name[:], iface)
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
			return fmt.Errorf("turning off offload on %s:%s: %w", n.Name, iface, errno)
		}
		return nil
	})
}

// raise gives an interface its MTU, unless that is 0, and its addresses, and sets it up.
func (n *Node) raise(name string, mtu int, addrs ...netip.Prefix) (netlink.Link, error) {
	link, err := n.Netlink.LinkByName(name)
	if err == nil && mtu != 0 {
		err = n.Netlink.LinkSetMTU(link, mtu)
	}
	for _, prefix := range addrs {
		if err == nil {
			err = n.Netlink.AddrReplace(link, &netlink.Addr{IPNet: ipNet(prefix)})
		}
	}
	if err == nil {
		err = n.Netlink.LinkSetUp(link)
	}
	if err != nil {
		return nil, fmt.Errorf("setting up %s:%s: %w", n.Name, name, err)
	}
	return link, nil
}

// addRoute adds a static route. Without a valid via, the destination is on the link.
func (n *Node) addRoute(link netlink.Link, dst netip.Prefix, via netip.Addr) error {
	route := &netlink.Route{LinkIndex: link.Attrs().Index, Dst: ipNet(dst), Protocol: unix.RTPROT_STATIC, Scope: netlink.SCOPE_LINK}
	if via.IsValid() {
		route.Gw, route.Scope, route.Flags = via.AsSlice(), netlink.SCOPE_UNIVERSE, unix.RTNH_F_ONLINK
	}
	if err := n.Netlink.RouteAdd(route); err != nil {
		return fmt.Errorf("%s: adding a route to %v: %w", n.Name, dst, err)
	}
	return nil
}

func (n *Node) addDefaultRoutes(link netlink.Link, via []netip.Prefix) error {
	for _, next := range via {
		if err := n.addRoute(link, netip.PrefixFrom(next.Addr(), 0).Masked(), next.Addr()); err != nil {
			return err
		}
	}
	return nil
}

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}

func hostPrefix(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

type closerFunc func() error

func (f closerFunc) Close() error { return f() }

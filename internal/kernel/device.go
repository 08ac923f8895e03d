package kernel

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Device is a network device with its addresses of one family.
type Device struct {
	Name  string
	Index int
	MTU   int
	MAC   net.HardwareAddr
	Flags net.Flags
	// Running reports that the device is up and has a carrier.
	Running bool
	Addrs   []Address // in the kernel's order
}

// Address is an address that can be sent from.
type Address struct {
	netip.Prefix
	Label     string     // IPv4 only: the device's name, or an alias such as eth0:1
	Broadcast netip.Addr // unset if the address has none
	Global    bool
	// Fleeting marks an IPv6 privacy address, or a deprecated one.
	Fleeting bool
}

// Devices returns the devices whose name is wanted, by name.
func Devices(ipv6 bool, wanted func(name string) bool) (map[string]*Device, error) {
	links, err := Links()
	if err != nil {
		return nil, fmt.Errorf("list devices: %w", err)
	}
	addrs, err := Whole(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, int(family(ipv6))) })
	if err != nil {
		return nil, fmt.Errorf("list addresses: %w", err)
	}
	byName, byIndex := map[string]*Device{}, map[int]*Device{}
	for _, link := range links {
		const running = unix.IFF_UP | unix.IFF_LOWER_UP
		if a := link.Attrs(); wanted(a.Name) {
			d := &Device{
				Name: a.Name, Index: a.Index, MTU: a.MTU, MAC: a.HardwareAddr,
				Flags: a.Flags, Running: a.RawFlags&running == running,
			}
			byName[d.Name], byIndex[d.Index] = d, d
		}
	}
	for _, a := range addrs {
		unproven := a.Flags&unix.IFA_F_TENTATIVE != 0 && a.Flags&unix.IFA_F_OPTIMISTIC == 0
		if d := byIndex[a.LinkIndex]; d != nil && a.IPNet != nil && !unproven {
			d.Addrs = append(d.Addrs, addressOf(a, ipv6))
		}
	}
	return byName, nil
}

// Links is netlink.LinkList, but also works under a big-endian qemu-user 7.2,
// which leaves an empty attribute at the end of a message in the host's byte order.
func Links() ([]netlink.Link, error) { return Whole(dumpLinks) }

func dumpLinks() ([]netlink.Link, error) {
	request := nl.NewNetlinkRequest(unix.RTM_GETLINK, unix.NLM_F_DUMP)
	request.AddData(nl.NewIfInfomsg(unix.AF_UNSPEC))
	messages, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
	if err != nil {
		return nil, err
	}
	links := make([]netlink.Link, len(messages))
	for i, m := range messages {
		if links[i], err = netlink.LinkDeserialize(nil, m); errors.Is(err, unix.EINVAL) {
			links[i], err = netlink.LinkDeserialize(nil, m[:len(m)-unix.SizeofRtAttr])
		}
		if err != nil {
			return nil, err
		}
	}
	return links, nil
}

func addressOf(a netlink.Addr, ipv6 bool) Address {
	ip, _ := netip.AddrFromSlice(a.IP)
	bits, _ := a.Mask.Size()
	out := Address{
		Prefix: netip.PrefixFrom(ip.Unmap(), bits), Label: a.Label,
		Global:   a.Scope == unix.RT_SCOPE_UNIVERSE,
		Fleeting: ipv6 && a.Flags&(unix.IFA_F_TEMPORARY|unix.IFA_F_DEPRECATED) != 0,
	}
	if broadcast, ok := netip.AddrFromSlice(a.Broadcast.To4()); ok && !broadcast.IsUnspecified() {
		out.Broadcast = broadcast
	}
	return out
}

// IsWireless reports whether the named device is a radio.
func IsWireless(name string) bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	const wirelessName = 0x8B01 // SIOCGIWNAME
	if req, err := unix.NewIfreq(name); err == nil && unix.IoctlIfreq(fd, wirelessName, req) == nil {
		return true
	}
	// Kernels without the old wireless extensions tell only through sysfs.
	return unix.Access("/sys/class/net/"+name+"/phy80211", unix.F_OK) == nil
}

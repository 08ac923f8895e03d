package host

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"

	"github.com/olsdn/olsdn/internal/kernel"
)

// QueueTable names the nftables tables that feed the queues.
const QueueTable = tableName + "-queues"

// MakeIFB sees to it that an IFB device is there and up, and returns its index.
func MakeIFB(name string) (int, error) {
	link, err := netlink.LinkByName(name)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		link = &netlink.Ifb{LinkAttrs: netlink.LinkAttrs{Name: name, TxQLen: -1}}
		err = netlink.LinkAdd(link)
	}
	switch {
	case err != nil:
	case link.Type() != "ifb":
		err = errors.New("another device has the name")
	case link.Attrs().Flags&net.FlagUp == 0:
		err = errors.Join(setSysctl("ipv6", name, "disable_ipv6", "1"), netlink.LinkSetUp(link))
	}
	if err != nil {
		return 0, fmt.Errorf("making %s: %w", name, err)
	}
	return link.Attrs().Index, nil
}

// ListAddrs returns the addresses of each device, by its index.
func ListAddrs() (map[int][]netip.Addr, error) {
	list, err := kernel.Whole(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	addrs := map[int][]netip.Addr{}
	for _, a := range list {
		if addr, ok := netip.AddrFromSlice(a.IP); ok {
			addrs[a.LinkIndex] = append(addrs[a.LinkIndex], addr.Unmap())
		}
	}
	return addrs, err
}

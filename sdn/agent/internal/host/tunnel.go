package host

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
	"github.com/olsdn/olsdn/sdn/api"
)

// The tunnels are the kernel's, not the switch's. The userspace datapath's own
// would look routes up in a stale copy without policy rules, drop packets while
// it resolves a next hop, and neither fragment nor reassemble.
//
// Two devices serve all paths. One sends, and picks far end and VNI by the
// frame's destination. It cannot receive other VNIs than its own, so another
// does that.
const (
	TunnelOut = "olsdn-out"
	TunnelIn  = "olsdn-in"

	// TunnelPort is VXLAN's UDP port.
	TunnelPort = 4789
	// sparePort is where TunnelOut listens, as it must somewhere. Nothing may send to it.
	sparePort = 6981

	// tunnelMTU lets any packet in. Over IPv4 the kernel fragments the outer one if it must.
	tunnelMTU = 9000
)

// TunnelOverhead is what VXLAN adds to a packet.
func TunnelOverhead(f rule.Family) int { return rule.Pick(f, 50, 70) }

// MakeTunnelOut makes the sending device, unless it is there with this source address.
func MakeTunnelOut(source netip.Addr) error {
	const inherit = 1
	return makeVXLAN(&netlink.Vxlan{
		LinkAttrs: netlink.LinkAttrs{Name: TunnelOut}, Port: sparePort, SrcAddr: source.AsSlice(), TOS: inherit,
	})
}

// MakeTunnelIn makes the receiving device, unless it is there. The kernel
// datapath takes no such device as a port, and makes the same one by itself.
func MakeTunnelIn() error {
	return makeVXLAN(&netlink.Vxlan{LinkAttrs: netlink.LinkAttrs{Name: TunnelIn}, Port: TunnelPort, FlowBased: true})
}

func makeVXLAN(want *netlink.Vxlan) error {
	link, _ := netlink.LinkByName(want.Name)
	if have, ok := link.(*netlink.Vxlan); ok && have.SrcAddr.Equal(want.SrcAddr) && have.RawFlags&unix.IFF_UP != 0 {
		return nil
	}
	if err := Delete(want.Name); err != nil {
		return err
	}
	want.MTU, want.TxQLen = tunnelMTU, -1
	err := netlink.LinkAdd(want)
	if err == nil {
		err = errors.Join(setSysctl("ipv6", want.Name, "disable_ipv6", "1"), setGRO(want.Name, false), netlink.LinkSetUp(want))
	}
	if err != nil {
		return fmt.Errorf("making the VXLAN device %s on UDP port %d: %w", want.Name, want.Port, err)
	}
	return nil
}

// TunnelEnds returns where TunnelOut sends each destination. The kernel lists
// no VNI that equals the device's own, which is zero and no path's.
func TunnelEnds() (map[rule.MAC]steer.Peer, error) {
	link, err := netlink.LinkByName(TunnelOut)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", TunnelOut, err)
	}
	entries, err := kernel.Whole(func() ([]netlink.Neigh, error) { return netlink.NeighList(link.Attrs().Index, unix.AF_BRIDGE) })
	ends := map[rule.MAC]steer.Peer{}
	for _, e := range entries {
		if addr, ok := netip.AddrFromSlice(e.IP); ok && len(e.HardwareAddr) == len(rule.MAC{}) {
			ends[rule.MAC(e.HardwareAddr)] = steer.Peer{Addr: addr.Unmap(), Path: api.PathID(e.VNI)}
		}
	}
	return ends, err
}

// SetTunnelEnds changes TunnelOut's table from have to want.
func SetTunnelEnds(have, want map[rule.MAC]steer.Peer) error {
	link, err := netlink.LinkByName(TunnelOut)
	if err != nil {
		return fmt.Errorf("%s: %w", TunnelOut, err)
	}
	var errs []error
	for mac, peer := range want {
		if have[mac] != peer {
			errs = append(errs, changeEnd(link, unix.RTM_NEWNEIGH, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, mac, peer))
		}
	}
	for mac, peer := range have {
		if _, kept := want[mac]; !kept {
			errs = append(errs, unless(changeEnd(link, unix.RTM_DELNEIGH, 0, mac, peer), unix.ENOENT))
		}
	}
	return errors.Join(errs...)
}

// changeEnd builds its own request, since the library cannot give a UDP port.
func changeEnd(link netlink.Link, command, flags int, mac rule.MAC, peer steer.Peer) error {
	req := nl.NewNetlinkRequest(command, flags|unix.NLM_F_ACK)
	req.AddData(&netlink.Ndmsg{Family: unix.AF_BRIDGE, Index: uint32(link.Attrs().Index), State: unix.NUD_PERMANENT, Flags: unix.NTF_SELF})
	req.AddData(nl.NewRtAttr(unix.NDA_LLADDR, mac[:]))
	req.AddData(nl.NewRtAttr(unix.NDA_DST, peer.Addr.AsSlice()))
	req.AddData(nl.NewRtAttr(unix.NDA_VNI, nl.Uint32Attr(uint32(peer.Path))))
	req.AddData(nl.NewRtAttr(unix.NDA_PORT, binary.BigEndian.AppendUint16(nil, TunnelPort)))
	if _, err := req.Execute(unix.NETLINK_ROUTE, 0); err != nil {
		return fmt.Errorf("the tunnel of path %d to %v: %w", peer.Path, peer.Addr, err)
	}
	return nil
}

// TunnelSource returns the address that TunnelOut sends from.
func TunnelSource() (netip.Addr, error) {
	link, _ := netlink.LinkByName(TunnelOut)
	if device, ok := link.(*netlink.Vxlan); ok {
		if addr, ok := netip.AddrFromSlice(device.SrcAddr); ok {
			return addr.Unmap(), nil
		}
	}
	return netip.Addr{}, fmt.Errorf("the device %s is gone", TunnelOut)
}

// Package host does what the kernel needs around the switch: stand-in devices,
// tunnels, packet filters, and a reading of the admin's routing.
//
// A takeover only adds. The mesh device keeps its addresses and routes, and its
// stand-in gets copies that win. So undoing it needs no record beside the
// stand-in itself, and tools that manage the mesh device see nothing amiss.
package host

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"net"
	"strings"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/internal/rule"
)

// Device is a mesh device that can be a port of the switch.
type Device struct {
	Name  string
	Index int
	MAC   rule.MAC
	MTU   int
}

// Links is the kernel's list of devices at one moment.
type Links []netlink.Link

// ListLinks reads the devices.
func ListLinks() (Links, error) { return kernel.Links() }

func (l Links) find(name string) netlink.Link {
	for _, link := range l {
		if link.Attrs().Name == name {
			return link
		}
	}
	return nil
}

// Has reports whether a device exists.
func (l Links) Has(name string) bool { return l.find(name) != nil }

// IsForeign reports whether a device exists that no switch can have left behind.
func (l Links) IsForeign(name string) bool {
	link := l.find(name)
	return link != nil && link.Type() != "tuntap" && link.Type() != "openvswitch"
}

// Device returns the named device, or says why it cannot be a port.
func (l Links) Device(name string) (Device, error) {
	link := l.find(name)
	if link == nil {
		return Device{}, errors.New("it is not a device")
	}
	a := link.Attrs()
	if a.EncapType != "ether" || len(a.HardwareAddr) != len(rule.MAC{}) || a.Flags&net.FlagPointToPoint != 0 {
		return Device{}, errors.New("it does not carry Ethernet")
	}
	if a.RawFlags&unix.IFF_LOWER_UP == 0 {
		return Device{}, errors.New("it has no carrier")
	}
	for _, other := range l {
		o := other.Attrs()
		if o.Index == a.MasterIndex && other.Type() != "openvswitch" {
			return Device{}, fmt.Errorf("it is a port of %s", o.Name)
		}
		// A veth's parent is its peer, and one in another namespace is not ours.
		if o.ParentIndex == a.Index && o.Index != a.Index && o.NetNsID < 0 && other.Type() != "veth" {
			return Device{}, fmt.Errorf("%s is built on it, and would be cut off", o.Name)
		}
	}
	return Device{Name: name, Index: a.Index, MAC: rule.MAC(a.HardwareAddr), MTU: a.MTU}, nil
}

// StandInName returns the name of the device that stands in for a mesh device.
func StandInName(device string) string {
	const prefix, longest = "sdn-", unix.IFNAMSIZ - 1
	name := prefix + device
	if len(name) > longest {
		name = fmt.Sprintf("%s%06x", name[:longest-6], crc32.ChecksumIEEE([]byte(device))&0xffffff)
	}
	return name
}

// StandIn is the record of a takeover. It is kept as the stand-in's alias.
type StandIn struct {
	Device, Bridge string
	// GRO says that receive offload was on, and must be turned on again.
	GRO bool
	// Promiscuous says that we made the device so, and must undo that.
	Promiscuous bool
}

const aliasFormat = "olsdn/1 for %s on %s gro=%t promisc=%t"

// StandIns returns the takeovers that are in force, whoever made them.
func (l Links) StandIns() (found []StandIn) {
	for _, link := range l {
		var s StandIn
		_, err := fmt.Fscanf(strings.NewReader(link.Attrs().Alias), aliasFormat, &s.Device, &s.Bridge, &s.GRO, &s.Promiscuous)
		if err == nil && link.Attrs().Name == StandInName(s.Device) {
			found = append(found, s)
		}
	}
	return found
}

// StandIn returns the record of a device's takeover, as far as it can be read.
func (l Links) StandIn(device string) StandIn {
	for _, s := range l.StandIns() {
		if s.Device == device {
			return s
		}
	}
	return StandIn{Device: device}
}

// Mirrors reports whether a device's stand-in is there, with its MAC and MTU.
func (l Links) Mirrors(d Device) bool {
	standIn := l.find(StandInName(d.Name))
	return standIn != nil && standIn.Attrs().MTU == d.MTU && bytes.Equal(standIn.Attrs().HardwareAddr, d.MAC[:])
}

// Delete removes a device that the agent or its switch made, if it is there.
func Delete(name string) error {
	link, err := netlink.LinkByName(name)
	if err == nil {
		err = netlink.LinkDel(link)
	}
	// The kernel datapath's own devices go only with their port.
	if err == nil || errors.As(err, new(netlink.LinkNotFoundError)) || errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EOPNOTSUPP) {
		return nil
	}
	return fmt.Errorf("deleting %s: %w", name, err)
}

// gro reports whether a device merges the packets that it receives. The
// userspace datapath drops such packets, as too big.
func gro(device string) bool {
	on, err := ethtool(device, unix.ETHTOOL_GGRO, 0)
	return err == nil && on != 0
}

func setGRO(device string, on bool) error {
	var value uint32
	if on {
		value = 1
	}
	if _, err := ethtool(device, unix.ETHTOOL_SGRO, value); err != nil {
		return fmt.Errorf("setting receive offload on %s: %w", device, err)
	}
	return nil
}

func ethtool(device string, command, value uint32) (uint32, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	defer unix.Close(fd)
	request := struct { // struct ifreq
		name [unix.IFNAMSIZ]byte
		data *[2]uint32 // struct ethtool_value
		_    [24]byte
	}{data: &[2]uint32{command, value}}
	copy(request.name[:unix.IFNAMSIZ-1], device)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return 0, errno
	}
	return request.data[1], nil
}

package ovs

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
)

// From linux/openvswitch.h.
const (
	vportFamily  = "ovs_vport"
	vportVersion = 1
	vportDelete  = 2
	vportName    = 3
)

// vports returns the module's netlink family, or nil. It lists them all, since
// to ask for one by name would load its module.
func vports() (*netlink.GenlFamily, error) {
	families, err := kernel.Whole(netlink.GenlFamilyList)
	if err != nil {
		return nil, fmt.Errorf("looking for the kernel datapath: %w", err)
	}
	for _, f := range families {
		if f.Name == vportFamily {
			return f, nil
		}
	}
	return nil, nil
}

// Evict takes a device out of the kernel datapath without ovs-vswitchd's help.
// That datapath outlives the switch, and would go on taking the device's
// frames. A device that is not in it is left alone.
func Evict(device string) error {
	family, err := vports()
	if family == nil {
		return err
	}
	req := nl.NewNetlinkRequest(int(family.ID), unix.NLM_F_ACK)
	req.AddData(&nl.Genlmsg{Command: vportDelete, Version: vportVersion})
	req.AddRawData(make([]byte, 4)) // struct ovs_header: any datapath
	req.AddRawData(nl.NewRtAttr(vportName, nl.ZeroTerminated(device)).Serialize())
	if _, err := req.Execute(unix.NETLINK_GENERIC, 0); err != nil && !errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("taking %s out of the kernel datapath: %w", device, err)
	}
	return nil
}

package ovs

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// From linux/openvswitch.h.
const (
	vportFamily  = "ovs_vport"
	vportVersion = 1
	vportDelete  = 2
	vportName    = 3
)

func kernelModuleLoaded() bool {
	_, err := netlink.GenlFamilyGet(vportFamily)
	return err == nil
}

// Evict takes a device out of the kernel datapath without ovs-vswitchd's help.
// That datapath outlives the switch, and would go on taking the device's
// frames. A device that is not in it is left alone.
func Evict(device string) error {
	family, absent := netlink.GenlFamilyGet(vportFamily)
	if absent != nil {
		return nil //nolint:nilerr // With no module there is no such datapath.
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

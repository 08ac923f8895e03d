package smartgw

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
)

// ourAlias marks a receiving device that olsdnd set up, so that a successor
// knows to take it down again.
const ourAlias = "olsdnd SmartGateway"

const rpFilterFile = "/proc/sys/net/ipv4/conf/tunl0/rp_filter"

// errNoTunnels means that the kernel has no tunnels of the kind needed.
var errNoTunnels = errors.New("the kernel lacks IP-in-IP tunnels")

// receiver returns the kernel's catch-all tunnel device, on which a gateway
// receives from every client.
func (t *Tunnels) receiver() (netlink.Link, error) {
	name, module := "tunl0", "ipip (OpenWrt: kmod-ipip)"
	if t.IPv6 {
		name, module = "ip6tnl0", "ip6_tunnel (OpenWrt: kmod-ip6-tunnel)"
	}
	link, err := netlink.LinkByName(name)
	if isMissing(err) && !t.triedModule {
		// Asking for such a device makes the kernel load the module, which
		// brings the device itself. Each try runs modprobe, so there is one.
		t.triedModule = true
		_ = netlink.LinkAdd(t.device(name, netip.Addr{}, netip.Addr{}))
		link, err = netlink.LinkByName(name)
	}
	if isMissing(err) {
		return nil, fmt.Errorf("%w: there is no %s; load the module %s", errNoTunnels, name, module)
	}
	return link, err
}

func isMissing(err error) bool { return errors.As(err, new(netlink.LinkNotFoundError)) }

// Listen makes the router accept tunnelled packets. A receiving device that
// someone else set up keeps its addresses. Until there is a main address,
// Listen only checks that the device exists.
func (t *Tunnels) Listen(main netip.Addr) error {
	link, err := t.receiver()
	if err != nil || !main.IsValid() {
		return err
	}
	ours := link.Attrs().Alias == ourAlias
	if !ours && link.Attrs().Flags&net.FlagUp == 0 {
		if err := netlink.LinkSetAlias(link, ourAlias); err != nil {
			return fmt.Errorf("mark %s: %w", link.Attrs().Name, err)
		}
		ours = true
	}
	if ours {
		if err := t.raise(link, main); err != nil {
			return err
		}
	}
	return t.acceptAnySource()
}

// acceptAnySource turns the reverse path filter off: replies go back to a
// client through the mesh, not through the tunnel.
func (t *Tunnels) acceptAnySource() error {
	if t.IPv6 {
		return nil
	}
	old, err := os.ReadFile(rpFilterFile)
	if err == nil && !bytes.HasPrefix(old, []byte("0")) {
		t.rpFilter = old
		err = os.WriteFile(rpFilterFile, []byte("0"), 0)
	}
	return err
}

// Close removes the tunnel, and undoes Listen.
func (t *Tunnels) Close() error {
	errs := []error{t.Connect(netip.Addr{}, netip.Addr{})}
	t.triedModule = true
	link, err := t.receiver()
	if errors.Is(err, errNoTunnels) {
		return errs[0]
	}
	if err != nil {
		return errors.Join(errs[0], err)
	}
	ours := link.Attrs().Alias == ourAlias
	if ours {
		errs = append(errs, t.setAddress(link, netip.Addr{}), netlink.LinkSetAlias(link, ""))
	}
	if ours || t.AlwaysClose {
		errs = append(errs, netlink.LinkSetDown(link))
	}
	if t.rpFilter != nil {
		errs = append(errs, os.WriteFile(rpFilterFile, t.rpFilter, 0))
	}
	return errors.Join(errs...)
}

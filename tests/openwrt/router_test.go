// Package openwrt runs olsdnd among OpenWrt's own programs: procd, netifd,
// ubusd, uci and olsrd's unchanged init script.
package openwrt

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// prepare copies OpenWrt's root to $1, and installs olsdnd there as an admin would.
const prepare = `
cp -a "$OPENWRT_ROOT" "$1"
"$2/configs/openwrt/layout" "$3" "$1"
cd "$1"
mkdir -p tmp/run/ubus tmp/lock tmp/state tmp/resolv.conf.d etc/olsdn
touch dev/null dev/urandom etc/config/wireless
`

// boot becomes process 1 of the router. It never hands that number to procd, which
// would then try to boot a whole machine.
const boot = `
mount -t proc proc "$1/proc"
mount -t sysfs -o ro sys "$1/sys"
mount --bind /dev/null "$1/dev/null"
mount --bind /dev/urandom "$1/dev/urandom"
exec env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin "$(command -v chroot)" "$1" sh /etc/services.sh
`

// services starts what olsrd's init script relies on. As on a router, procd
// watches netifd, and so learns when an interface comes up.
const services = `
syslogd -n -O - &
ubusd &
procd -S &
until ubus list service >/dev/null 2>&1; do usleep 50000; done
ubus call service set '{"name": "network", "instances": {"netifd":
	{"command": ["/sbin/netifd", "-p", "/bin/true"], "watch": ["network.interface"]}}}'
wait
`

const system = `
config system
	option hostname 'roof'
	option latitude '52.5'
	option longitude '13.4'
`

// router is a node of a lab that runs OpenWrt's services in mount and process
// namespaces of its own.
type router struct {
	*lab.Node
	t    *testing.T
	root string
	init *lab.Process
}

func needOpenWrt(t *testing.T) {
	t.Parallel()
	if os.Getenv("OPENWRT_ROOT") == "" {
		t.Skip("SKIPPED: set OPENWRT_ROOT to an OpenWrt root; see docs/openwrt.md")
	}
}

// bootRouter starts OpenWrt in a node, with network as its /etc/config/network.
func bootRouter(t *testing.T, n *lab.Node, network string) *router {
	r := &router{Node: n, t: t, root: filepath.Join(n.Dir, "root")}
	_, err := n.Run("sh", "-ec", prepare, "prepare", r.root, labtest.Root(t), labtest.Program(t, "olsdnd"))
	labtest.Must(t, err)
	r.write("/etc/services.sh", services)
	r.write("/etc/config/system", system)
	r.write("/etc/config/network", staticInterface("loopback", "lo", "127.0.0.1/8")+network)
	r.init, err = n.Spawn("openwrt", "unshare", "--mount", "--pid", "--fork", "--kill-child", "sh", "-ec", boot, "boot", r.root)
	labtest.Must(t, err)
	t.Cleanup(r.init.Kill)
	labtest.Eventually(t, labtest.Patience, func() error {
		_, err := os.Stat(filepath.Join(r.root, "tmp/run/ubus/ubus.sock"))
		return err
	})
	r.until("ubus list network.interface.loopback")
	return r
}

// staticInterface is a section of /etc/config/network.
func staticInterface(logical, device string, addrs ...string) string {
	section := fmt.Sprintf("config interface '%s'\n\toption device '%s'\n\toption proto 'static'\n", logical, device)
	for _, addr := range addrs {
		option := "ipaddr"
		if strings.Contains(addr, ":") {
			option = "ip6addr"
		}
		section += fmt.Sprintf("\tlist %s '%s'\n", option, addr)
	}
	return section
}

// labInterface has netifd give one of the node's interfaces the lab's addresses.
func labInterface(logical string, iface *lab.Iface) string {
	var addrs []string
	for _, addr := range iface.Addrs {
		addrs = append(addrs, addr.String())
	}
	return staticInterface(logical, iface.Name, addrs...)
}

func (r *router) write(path, text string) {
	r.t.Helper()
	labtest.Must(r.t, os.WriteFile(filepath.Join(r.root, path), []byte(text), 0o644))
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	labtest.Must(t, err)
	return string(data)
}

// try runs a shell command on the router.
func (r *router) try(command string) (string, error) {
	ns := fmt.Sprintf("/proc/%d/ns/", r.init.Pid)
	out, err := r.Run("nsenter", "--mount="+ns+"mnt", "--pid="+ns+"pid_for_children",
		"chroot", r.root, "/bin/env", "-i", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "sh", "-c", command)
	return strings.TrimSpace(out), err
}

func (r *router) sh(command string) string {
	r.t.Helper()
	out, err := r.try(command)
	labtest.Must(r.t, err)
	return out
}

// until waits for a command to succeed.
func (r *router) until(command string) {
	r.t.Helper()
	labtest.Eventually(r.t, labtest.Patience, func() error {
		_, err := r.try(command)
		return err
	})
}

// logs waits for text in the system log.
func (r *router) logs(text string) {
	r.t.Helper()
	labtest.Eventually(r.t, labtest.Patience, func() error {
		if !strings.Contains(r.init.Log(), text) {
			return fmt.Errorf("the system log lacks %q", text)
		}
		return nil
	})
}

// reaches waits until one node has a route to another, and its pings are answered.
func reaches(t *testing.T, from, to *lab.Node) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		if _, err := from.RouteTo(to.Addr); err != nil {
			return err
		}
		return from.Reach(to.Addr)
	})
}

// loses waits until one node has no route to another.
func loses(t *testing.T, from, to *lab.Node) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		if route, err := from.RouteTo(to.Addr); err == nil {
			return fmt.Errorf("%s still has %v", from.Name, route)
		}
		return nil
	})
}

// between starts a lab of an OpenWrt router, with olsrd neighbours "left" on its
// wlan0 and "right" on its wlan1. Its logical interfaces are "mesh" and "spare".
func between(t *testing.T, ipv6 bool) (r *router, left, right *lab.Node) {
	l := labtest.Start(t, lab.Scenario{
		Routers: append(lab.Routers(lab.None, "wrt"), lab.Routers(lab.Olsrd, "left right")...),
		Links:   lab.Links("wrt-left wrt:wlan1-right"),
		Fast:    true, HostAddrs: true, IPv6: ipv6,
	})
	n := l.Node("wrt")
	r = bootRouter(t, n, labInterface("mesh", n.Iface("wlan0"))+labInterface("spare", n.Iface("wlan1")))
	r.until("ubus call network.interface.spare status | grep l3_device")
	return r, l.Node("left"), l.Node("right")
}

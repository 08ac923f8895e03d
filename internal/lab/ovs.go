package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"time"
)

// ovsDir is Open vSwitch's usual folder for sockets. It is private to each
// node, so the daemon and the ovs-* tools find the node's switch by default.
const ovsDir = "/var/run/openvswitch"

// kernelDatapath reports whether the environment sets OLSDN_KERNEL_DATAPATH.
// SDN routers then use that datapath, or none.
func kernelDatapath() bool { return os.Getenv("OLSDN_KERNEL_DATAPATH") != "" }

// StartOVS starts whichever of the node's ovsdb-server and ovs-vswitchd is not
// running. The switch has the userspace datapath only, unless the environment
// sets OLSDN_KERNEL_DATAPATH. Its database outlives it.
func (n *Node) StartOVS() error { return n.startOVS(context.Background()) }

func (n *Node) startOVS(ctx context.Context) (err error) {
	prepare := CheckTUN
	if kernelDatapath() {
		prepare = loadDatapath
	}
	if err := prepare(); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.createOVSDB(); err != nil {
		return err
	}
	if !n.ovsdb.Running() {
		if n.ovsdb, err = n.spawnOVS(ctx, "ovsdb-server", ovsDir+"/conf.db", "--remote=punix:"+ovsDir+"/db.sock"); err != nil {
			return err
		}
		if _, err := n.Run("ovs-vsctl", "--retry", "--timeout=30", "--no-wait", "init", "--",
			// Each thread more costs a lab of many switches memory and idle CPU.
			"set", "Open_vSwitch", ".", "other_config:n-handler-threads=1", "other_config:n-revalidator-threads=1"); err != nil {
			return err
		}
	}
	if !n.vswitchd.Running() {
		args := []string{"unix:" + ovsDir + "/db.sock"}
		if !kernelDatapath() {
			args = append(args, "--disable-system")
		}
		n.vswitchd, err = n.spawnOVS(ctx, "ovs-vswitchd", args...)
	}
	return err
}

var loadDatapath = sync.OnceValue(func() error {
	if output, err := exec.Command("modprobe", "-a", "openvswitch", "vport-vxlan").CombinedOutput(); err != nil {
		return fmt.Errorf("loading the kernel datapath: %w: %s", err, output)
	}
	return nil
})

// CheckTUN returns nil if a switch could make its ports. Otherwise SDN routers
// would quietly run plain OLSR.
func CheckTUN() error {
	tun, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0)
	if err != nil {
		return fmt.Errorf("%w: Open vSwitch needs it; run this with sudo, or let this user read and write it", err)
	}
	return tun.Close()
}

func (n *Node) createOVSDB() error {
	if _, err := os.Stat(n.Path(ovsDir + "/conf.db")); err == nil {
		return nil
	}
	if err := os.MkdirAll(n.Path(ovsDir+"/"), 0o755); err != nil {
		return err
	}
	if _, err := n.Run("ovsdb-tool", "create", ovsDir+"/conf.db"); err != nil {
		return fmt.Errorf("SDN routers need Open vSwitch (Debian: openvswitch-switch): %w", err)
	}
	return nil
}

// spawnOVS starts one of Open vSwitch's daemons, and waits for its control socket.
func (n *Node) spawnOVS(ctx context.Context, program string, args ...string) (*Process, error) {
	p, err := n.Spawn(program, program, append(args, "--pidfile", "-vsyslog:off", "-vconsole:info")...)
	if err != nil {
		return nil, err
	}
	socket := n.Path(fmt.Sprintf("%s/%s.%d.ctl", ovsDir, program, p.Pid))
	err = poll(ctx, 30*time.Second, 10*time.Millisecond, func() error {
		if _, err := os.Stat(socket); p.Running() {
			return err
		}
		return nil
	})
	if err == nil && !p.Running() {
		err = errors.New(p.Log())
	}
	if err != nil {
		return nil, fmt.Errorf("%s: starting %s: %w", n.Name, program, err)
	}
	return p, nil
}

// Switch returns the node's ovs-vswitchd and ovsdb-server, to stop or kill them. They may be nil.
func (n *Node) Switch() (vswitchd, ovsdb *Process) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.vswitchd, n.ovsdb
}

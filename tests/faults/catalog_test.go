package faults

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"syscall"

	"github.com/olsdn/olsdn/internal/lab"
)

// fault is one thing that goes wrong at a node. Faults may overlap, so cause and
// mend take the node as they find it.
type fault struct {
	name  string
	hits  func(*lab.Node) bool
	cause func(victim) error
	// mend ends the fault as the world or a service manager would. It never
	// repairs what the fault did. Most faults need none.
	mend func(victim) error
	// restarts says that the node's daemon does not live through it.
	restarts bool
}

type victim struct {
	*lab.Node
	lab  *lab.Lab
	peer *lab.Node // a neighbour
	dice uint64
}

func isRouter(n *lab.Node) bool     { return len(n.Ifaces) > 0 }
func isOurs(n *lab.Node) bool       { return isRouter(n) && n.Router.Kind != lab.Olsrd }
func isSDN(n *lab.Node) bool        { return isRouter(n) && n.Router.Kind == lab.SDN }
func isController(n *lab.Node) bool { return n.Controller != nil }

// The service managers restart Open vSwitch and the daemons, and thaw nothing of ours.
var catalog = []fault{
	{name: "switch killed", hits: isSDN, cause: signalOVS(syscall.SIGKILL, 0), mend: reviveOVS},
	{name: "switch frozen", hits: isSDN, cause: signalOVS(syscall.SIGSTOP, 0), mend: reviveOVS},
	{name: "database killed", hits: isSDN, cause: signalOVS(0, syscall.SIGKILL), mend: reviveOVS},
	{name: "database frozen", hits: isSDN, cause: signalOVS(0, syscall.SIGSTOP), mend: reviveOVS},
	{name: "database emptied", hits: isSDN, cause: emptyOVS(0), mend: reviveOVS},
	{name: "switch and database emptied", hits: isSDN, cause: emptyOVS(syscall.SIGKILL), mend: reviveOVS},
	{name: "rules deleted", hits: isSDN, cause: try("ovs-ofctl --timeout=2 del-flows olsdn0")},
	{name: "bridge deleted", hits: isSDN, cause: try("ovs-vsctl --timeout=2 --no-wait del-br olsdn0")},
	{name: "nftables flushed", hits: isSDN, cause: try("nft delete table netdev olsdn; nft delete table ip olsdn")},
	{name: "routes deleted", hits: isOurs, cause: try(flushRoutes)},

	{name: "daemon killed", hits: isOurs, cause: kill, mend: revive, restarts: true},
	{name: "daemon frozen", hits: isOurs, cause: signalDaemon(syscall.SIGSTOP)},
	{name: "reboot", hits: isRouter, cause: powerCut, mend: revive, restarts: true},
	{name: "controller killed", hits: isController, cause: kill, mend: revive, restarts: true},

	{name: "disk full", hits: isOurs, cause: try(fillDisk), mend: try("rm " + disk + "/filler")},
	{name: "disk read-only", hits: isOurs, cause: try(protectDisk), mend: try("umount -l " + disk)},

	{name: "interface recreated", hits: isOurs, cause: func(v victim) error { return v.Ifaces[0].Recreate() }},
	{name: "MAC changed", hits: isRouter, cause: changeMAC},
	{name: "address duplicated", hits: isOurs, cause: takeAddress, mend: returnAddress},

	{name: "link cut", hits: isRouter, cause: setLink(1, 1), mend: setLink(0, 0)},
	{name: "link one-way", hits: isRouter, cause: setLink(1, 0), mend: setLink(0, 0)},
	{name: "link lossy", hits: isRouter, cause: setLink(0.4, 0.4), mend: setLink(0, 0)},
	{name: "partition", hits: isRouter, cause: partition(true), mend: partition(false)},
}

const (
	flushRoutes = "ip route flush proto boot; ip route flush proto 115"
	fillDisk    = "cat /dev/zero >>" + disk + "/filler"
	// The daemon has a file open for writing, so the mount itself cannot be changed.
	protectDisk = "mount --bind " + disk + " " + disk + " && mount -o remount,bind,ro " + disk
)

func named(name string) fault {
	return catalog[slices.IndexFunc(catalog, func(f fault) bool { return f.name == name })]
}

// try runs a script that may find nothing to break.
func try(script string) func(victim) error {
	return func(v victim) error { _, err := v.Sh("set +e; " + script + "; true"); return err }
}

// send skips the signal 0, and a process that has ended.
func send(p *lab.Process, signal syscall.Signal) error {
	if signal == syscall.SIGKILL {
		p.Kill()
	} else if err := p.Signal(signal); !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	return nil
}

func signalOVS(toSwitch, toDatabase syscall.Signal) func(victim) error {
	return func(v victim) error {
		vswitchd, ovsdb := v.Switch()
		return errors.Join(send(vswitchd, toSwitch), send(ovsdb, toDatabase))
	}
}

func emptyOVS(toSwitch syscall.Signal) func(victim) error {
	return func(v victim) error {
		return errors.Join(signalOVS(toSwitch, syscall.SIGKILL)(v), os.RemoveAll(v.Path("/run/openvswitch/conf.db")))
	}
}

func reviveOVS(v victim) error {
	return errors.Join(signalOVS(syscall.SIGCONT, syscall.SIGCONT)(v), v.StartOVS())
}

func signalDaemon(signal syscall.Signal) func(victim) error {
	return func(v victim) error { return send(v.Daemon(), signal) }
}

func kill(v victim) error { v.Kill(); return nil }

func revive(v victim) error {
	if v.Daemon().Running() {
		return nil
	}
	return v.Start()
}

// powerCut leaves the next daemon no route and no sequence number.
func powerCut(v victim) error {
	v.Kill()
	return try(flushRoutes + "; rm " + disk + "/state")(v)
}

func changeMAC(v victim) error {
	_, err := v.Sh(fmt.Sprintf("ip link set wlan0 address 02:fa:00:%02x:%02x:%02x", byte(v.dice), byte(v.dice>>8), byte(v.dice>>16)))
	return err
}

func takeAddress(v victim) error { return renumber(v.Node, v.peer) }

// returnAddress restarts olsrd. The kernel has dropped its routes with the address,
// and it writes them again only if one of its polls fell between the two changes.
func returnAddress(v victim) error {
	if err := renumber(v.Node, v.Node); err != nil || v.Router.Kind != lab.Olsrd {
		return err
	}
	return v.Restart()
}

func renumber(n, as *lab.Node) error {
	_, err := n.Sh(fmt.Sprintf("ip -4 addr flush dev wlan0; ip addr add %v brd + dev wlan0", as.Ifaces[0].Addrs[0]))
	return err
}

func setLink(lossOut, lossIn float64) func(victim) error {
	return func(v victim) error {
		return errors.Join(v.lab.SetLoss(v.Name, v.peer.Name, lossOut), v.lab.SetLoss(v.peer.Name, v.Name, lossIn))
	}
}

// partition parts the victim and its peer from the rest.
func partition(cut bool) func(victim) error {
	return func(v victim) (err error) {
		change := v.lab.Restore
		if cut {
			change = v.lab.Cut
		}
		inside := func(name string) bool { return name == v.Name || name == v.peer.Name }
		for _, link := range v.lab.Scenario.Links {
			if inside(link.A) != inside(link.B) {
				err = errors.Join(err, change(link.A, link.B))
			}
		}
		return err
	}
}

// pickVictim draws on the scenario alone, so that a seed replays.
func pickVictim(l *lab.Lab, f fault, rng *rand.Rand) victim {
	nodes := slices.DeleteFunc(l.Nodes(), func(n *lab.Node) bool { return !f.hits(n) })
	v := victim{Node: nodes[rng.IntN(len(nodes))], lab: l, dice: rng.Uint64()}
	var peers []string
	for _, link := range l.Scenario.Links {
		if link.A == v.Name {
			peers = append(peers, link.B)
		} else if link.B == v.Name {
			peers = append(peers, link.A)
		}
	}
	if len(peers) > 0 {
		v.peer = l.Node(peers[rng.IntN(len(peers))])
	}
	return v
}

package sim

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// Node is a router: a kernel that forwards and answers probes, and a core that may be running.
type Node struct {
	Name string
	// Config and Interfaces take effect on Start and Reconfigure.
	Config     olsr.Config
	Interfaces []olsr.Interface
	// Router is nil while the daemon is not running.
	Router *olsr.Router
	// Routes is the kernel's table, kept from the changes that the core reports.
	Routes map[netip.Prefix]olsr.Route
	// Observe, if set, sees every Output.
	Observe func(olsr.Output)

	mesh    *Mesh
	number  int
	links   []attachment
	wake    time.Time // of the pending wake-up; zero if there is none
	state   []byte
	savedAt time.Time
}

// Add makes a router with one interface. It does not start it.
func (m *Mesh) Add(name string, cfg olsr.Config) *Node {
	n := &Node{Name: name, Config: cfg, Routes: make(map[netip.Prefix]olsr.Route), mesh: m, number: len(m.Nodes) + 1}
	m.Nodes = append(m.Nodes, n)
	n.port(0)
	return n
}

// Addr returns the address of the first interface.
func (n *Node) Addr() netip.Addr { return n.Interfaces[0].Addr }

func (n *Node) port(index int) port {
	for i := len(n.Interfaces); i <= index; i++ {
		addr := netip.AddrFrom4([4]byte{10, byte(i), byte(n.number >> 8), byte(n.number)})
		if n.Config.IPv6 {
			addr = netip.AddrFrom16([16]byte{0: 0xfd, 13: byte(i), 14: byte(n.number >> 8), 15: byte(n.number)})
		}
		n.Interfaces = append(n.Interfaces, olsr.DefaultInterface(fmt.Sprint("mesh", i), addr))
	}
	return port{n, n.Interfaces[index].Name, n.Interfaces[index].Addr}
}

// StartAll starts the routers that are not running, each at a random time within spread.
func (m *Mesh) StartAll(spread time.Duration) {
	for _, n := range m.Nodes {
		if n.Router == nil {
			m.After(time.Duration(m.Rand.Int64N(int64(spread)+1)), n.Start)
		}
	}
	m.Run(spread)
}

// Converge starts every router and brings the mesh to its steady state, at a
// fraction of the work of a real start. While links are measured and fisheye
// waits to set in, nothing is relayed. Then one round of TCs goes everywhere.
func (m *Mesh) Converge() {
	const quiet, round = 120 * time.Second, 7 * time.Second
	configs := make([]olsr.Config, len(m.Nodes))
	set := func(mode olsr.Mode, fisheye bool) {
		for i, n := range m.Nodes {
			n.Config.Fisheye = fisheye && configs[i].Fisheye
			for j := range n.Interfaces {
				n.Interfaces[j].Mode = mode
			}
			if n.Router != nil {
				n.Reconfigure()
			}
		}
	}
	for i, n := range m.Nodes {
		configs[i] = n.Config
	}
	set(olsr.ModeSilent, true)
	m.StartAll(5 * time.Second)
	m.Run(quiet)
	set(olsr.ModeMesh, false)
	m.Run(round)
	set(olsr.ModeMesh, true)
}

// Start runs the daemon, from its saved state if it has one.
func (n *Node) Start() {
	m := n.mesh
	n.Router = olsr.New(m.Now(), n.Config, rand.New(rand.NewPCG(m.Rand.Uint64(), 0)))
	n.Router.SetInterfaces(m.Now(), n.Interfaces)
	if n.state != nil {
		// As in the daemon, a state that does not fit means a cold start.
		_ = n.Router.Restore(m.Now(), m.Now().Sub(n.savedAt), n.state)
	}
	clear(n.Routes)
	n.Advance()
}

// Reconfigure applies changes to Config and Interfaces.
func (n *Node) Reconfigure() {
	for _, a := range n.links {
		for _, i := range n.Interfaces {
			if end := &a.ends[a.side]; end.iface == i.Name {
				end.addr = i.Addr
			}
		}
	}
	n.Router.Configure(n.mesh.Now(), n.Config)
	n.Router.SetInterfaces(n.mesh.Now(), n.Interfaces)
	n.Advance()
}

// Save writes the state file.
func (n *Node) Save() {
	n.state, n.savedAt = n.Router.Save(n.mesh.Now(), nil), n.mesh.Now()
}

// Stop ends the daemon as SIGTERM does.
func (n *Node) Stop() {
	n.send(n.Router.Goodbye(n.mesh.Now()))
	n.Save()
	n.Kill()
	clear(n.Routes)
}

// Kill ends the daemon without a word. The kernel keeps its routes.
func (n *Node) Kill() { n.Router, n.wake = nil, time.Time{} }

// Reboot starts the router again with nothing kept.
func (n *Node) Reboot() {
	n.Kill()
	n.state = nil
	n.Start()
}

// Advance carries out what the core wants. Call it after using Router directly.
func (n *Node) Advance() {
	m := n.mesh
	out := n.Router.Advance(m.Now())
	for _, r := range out.Routes {
		n.Routes[r.Dst] = r
	}
	for _, p := range out.Withdrawn {
		delete(n.Routes, p)
	}
	n.send(out.Send)
	for _, id := range out.Probes {
		n.probe(id)
	}
	if n.Observe != nil {
		n.Observe(out)
	}
	if n.wake.IsZero() || out.Wake.Before(n.wake) {
		n.wake = out.Wake
		m.After(out.Wake.Sub(m.Now()), func() {
			if n.wake.Equal(m.Now()) {
				n.wake = time.Time{}
				n.Advance()
			}
		})
	}
}

func (n *Node) send(packets []olsr.Packet) {
	for _, p := range packets {
		data := bytes.Clone(p.Data)
		n.mesh.SentBytes += len(data) + udpHeaders
		for _, a := range n.links {
			if a.near().iface != p.Interface || !a.passes() {
				continue
			}
			n.mesh.After(a.Delay, func() {
				if to := a.far(); to.node.Router != nil {
					to.node.Router.Receive(n.mesh.Now(), to.iface, a.near().addr, data)
					to.node.Advance()
				}
			})
		}
	}
}

func (n *Node) probe(id olsr.LinkID) {
	n.mesh.SentBytes += 2 * arpBytes
	a, ok := n.attachment(id)
	if !ok || !a.passes() || !a.reverse().passes() {
		return
	}
	n.mesh.After(2*a.Delay, func() {
		if n.Router != nil {
			n.Router.Answered(n.mesh.Now(), id)
			n.Advance()
		}
	})
}

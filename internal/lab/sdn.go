package lab

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
)

// controlSubnet holds every default address of a router or controller.
func (l *Lab) controlSubnet() string {
	if l.Scenario.IPv6 {
		return "fd00::/64"
	}
	return "10.0.0.0/16"
}

// IdentityDir is the folder with the lab's CA and the node's certificate and key.
func (n *Node) IdentityDir() string { return filepath.Join(n.Dir, "identity") }

// StateDir is the folder of a controller's store.
func (n *Node) StateDir() string { return filepath.Join(n.Dir, "store") }

// issue writes the node's identity, unless it has one.
func (n *Node) issue(role pki.Role) error {
	if _, err := os.Stat(n.IdentityDir()); err == nil {
		return nil
	}
	return n.lab.CA.Issue(n.IdentityDir(), pki.Request{Role: role, Name: n.Name, Addrs: []netip.Addr{n.Addr}}, time.Now())
}

// agentYAML returns the sections that turn SDN on in a router's file.
func (n *Node) agentYAML() (string, error) {
	text := fmt.Sprintf("sdn:\n  control_subnet: %q\n  identity: %q\n", n.lab.controlSubnet(), n.IdentityDir())
	if kernelDatapath() {
		text += "  datapath: kernel\n"
	}
	if len(n.controllers) > 0 {
		text += fmt.Sprintf("  local_controller: %q\n", n.controllers[0].Addr)
	}
	if uplink := n.Router.Uplink; uplink != nil {
		text += fmt.Sprintf("gateway:\n  uplink: %s\n", uplinkName)
		if uplink.Rate > 0 {
			text += fmt.Sprintf("  capacity: %v\n", uplink.Rate)
		}
	}
	return text, n.issue(pki.Router)
}

func (n *Node) controllerYAML() (string, error) {
	text := fmt.Sprintf("controller:\n  identity: %q\n  listen: %q\n  router: %q\n", n.IdentityDir(), n.Addr, n.Via.Addr)
	text += fmt.Sprintf("  state: %q\n", n.StateDir())
	return text, n.issue(pki.Controller)
}

func (n *Node) controllerCommand() []string {
	return []string{"olsdn", "controller", "-f", n.ConfigPath()}
}

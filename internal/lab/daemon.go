package lab

import (
	"fmt"
	"os"
	"path/filepath"
)

// Start writes the node's config files from Router or Controller, and starts its daemon.
func (n *Node) Start() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.daemon.Running() {
		return fmt.Errorf("%s: the daemon already runs", n.Name)
	}
	command, err := n.daemonCommand()
	if err != nil || command == nil {
		return err
	}
	if err := n.WriteConfig(); err != nil {
		return err
	}
	n.daemon, err = n.Spawn("daemon", command[0], append(command[1:], n.Router.Args...)...)
	return err
}

func (n *Node) daemonCommand() ([]string, error) {
	if n.Controller != nil {
		return n.controllerCommand(), nil
	}
	switch n.Router.Kind {
	case Olsrd:
		return []string{"olsrd", "-f", n.ConfigPath(), "-nofork"}, nil
	case OLSR, SDN:
		return []string{"olsdnd", "-f", n.ConfigPath(), "-nofork"}, nil
	case Babeld:
		return []string{"babeld", "-c", n.ConfigPath(), "-I", "", "-S", "/run/babel-state"}, nil
	case None:
		return nil, nil
	}
	return nil, fmt.Errorf("%s has no daemon of kind %q", n.Name, n.Router.Kind)
}

// ConfigPath returns the file that the daemon starts from.
func (n *Node) ConfigPath() string {
	switch {
	case n.Router.Kind == Babeld:
		return filepath.Join(n.Dir, "babeld.conf")
	case n.usesYAML():
		return filepath.Join(n.Dir, "olsdn.yaml")
	}
	return n.confPath()
}

func (n *Node) confPath() string { return filepath.Join(n.Dir, "olsrd.conf") }

func (n *Node) usesYAML() bool {
	r := n.Router
	return n.Controller != nil || r.Kind == SDN || r.Kind == OLSR && r.YAML+r.WholeYAML != ""
}

// Daemon returns the process that Start started last, or nil.
func (n *Node) Daemon() *Process {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.daemon
}

// Signal sends the daemon a signal.
func (n *Node) Signal(signal os.Signal) error { return n.Daemon().Signal(signal) }

// Stop ends the daemon with SIGTERM, and waits.
func (n *Node) Stop() error { return n.Daemon().Stop() }

// Kill ends the daemon with SIGKILL, and waits.
func (n *Node) Kill() { n.Daemon().Kill() }

// Log returns what the node's daemons have printed.
func (n *Node) Log() string { return n.Daemon().Log() }

// Restart is Stop, then Start.
func (n *Node) Restart() error {
	if err := n.Stop(); err != nil {
		return err
	}
	return n.Start()
}

// Swap stops the daemon, if it runs, and starts another kind in its seat.
func (n *Node) Swap(kind Kind) error {
	if n.number == 0 {
		return fmt.Errorf("%s is not a router", n.Name)
	}
	if err := kind.check(); err != nil {
		return err
	}
	if kind == SDN {
		if err := n.StartOVS(); err != nil {
			return err
		}
	}
	n.Router.Kind = kind
	return n.Restart()
}

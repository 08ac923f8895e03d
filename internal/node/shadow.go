package node

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
)

// Shadow is a passive router in the seat of another daemon. It opens no socket
// and only reads the kernel: the caller feeds Router. It is not safe for concurrent use.
type Shadow struct {
	Router *olsr.Router

	cfg        Config
	interfaces interfaceSet
	bindings   []binding
}

// NewShadow returns a shadow of the daemon that runs with cfg.
func NewShadow(cfg Config) (*Shadow, error) {
	core := cfg.Router()
	core.Passive, core.AcceptHNA = true, func(originator netip.Addr, network netip.Prefix) bool {
		return cfg.HNAFilter.Accepts(originator, network) && !cfg.pluginRefuses(originator, network)
	}
	s := &Shadow{cfg: cfg, Router: olsr.New(time.Now(), core, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())))}
	s.interfaces.restore(savedInterfaces{})
	return s, s.Refresh()
}

// Refresh moves the router to the interfaces as they are now.
func (s *Shadow) Refresh() error {
	found, err := s.interfaces.scan(s.cfg.Instance, time.Now())
	if err != nil {
		return err
	}
	s.bindings = found.bindings
	var ifaces []olsr.Interface
	for _, b := range s.bindings {
		ifaces = append(ifaces, b.olsr)
	}
	s.Router.SetInterfaces(time.Now(), ifaces)
	return nil
}

// On returns the mesh interfaces on a device.
func (s *Shadow) On(device int) (ifaces []olsr.Interface) {
	for _, b := range s.bindings {
		if b.index == device {
			ifaces = append(ifaces, b.olsr)
		}
	}
	return ifaces
}

// Admits reports whether a packet has the signatures that the daemon asks for.
func (s *Shadow) Admits(packet []byte) bool {
	return !slices.ContainsFunc(s.cfg.guards, func(g plugin.PacketGuard) bool { return !g.Signed(packet) })
}

// Device returns the index of a mesh interface's device.
func (s *Shadow) Device(iface string) int { return s.interfaces.last[iface].index }

// RelearnTime is how long the shadow may need to hear of the whole mesh.
func (s *Shadow) RelearnTime() time.Duration { return relearnTime(s.cfg.Instance) }

// Installed returns the kernel's routes that have the daemon's marks.
func (s *Shadow) Installed() (routes []kernel.Route, err error) {
	fib, err := kernel.OpenNetlink(s.cfg.IPv6)
	if err != nil {
		return nil, err
	}
	defer fib.Close()
	policy := routePolicy(s.cfg.Instance, s.Router.MainAddr())
	err = fib.Dump(func(r kernel.Route) {
		if policy.Recognises(r) {
			routes = append(routes, r)
		}
	})
	return routes, err
}

// Forwards reports whether the kernel forwards packets of the shadow's family.
func (s *Shadow) Forwards() bool {
	value, _ := kernel.Sysctl(forwardingPath(s.cfg.IPv6))
	return value != "0"
}

// HandOver writes the state file from which olsdnd carries on where the shadowed daemon stands.
func (s *Shadow) HandOver() error {
	path := statePath(s.cfg.Instance)
	if path == "" {
		return errors.New("the config turns the state file off")
	}
	next := state{Interfaces: s.interfaces.save(), router: s.Router.Save(time.Now(), nil)}
	// The address that olsrd put on lo is olsdnd's to remove, unlike the admin's.
	main := s.Router.MainAddr()
	if devices, _ := kernel.Devices(s.cfg.IPv6, func(name string) bool { return name == "lo" }); devices["lo"] != nil &&
		slices.ContainsFunc(devices["lo"].Addrs, func(a kernel.Address) bool { return a.Addr() == main && a.Label == "lo:olsr" }) {
		next.Undo.Loopback = main
	}
	return next.write(path)
}

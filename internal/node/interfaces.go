package node

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/config"
)

// maxAdded bounds the interfaces added at run time.
const maxAdded = 4096

// The errors of AddInterface, DeleteInterface and UseDevice.
var (
	ErrInterfaceExists = errors.New("interface is already in the mesh")
	ErrNoInterface     = errors.New("no such mesh interface")
)

// AddInterface adds a mesh interface, whose device need not exist yet. It
// outlives a reload, an upgrade and a crash, but not a stop.
func (n *Node) AddInterface(ctx context.Context, iface config.Interface) error {
	return n.edge.do(ctx, func() error {
		set := &n.edge.interfaces
		switch {
		case set.has(n.edge.cfg.Instance, iface.Name):
			return fmt.Errorf("%s: %w", iface.Name, ErrInterfaceExists)
		case len(set.added) >= maxAdded:
			return fmt.Errorf("%s: no more than %d interfaces can be added", iface.Name, maxAdded)
		}
		set.added = append(set.added, iface)
		return n.edge.refreshAndSave()
	})
}

// DeleteInterface takes an interface out of the mesh. One that the config
// names comes back at the next reload.
func (n *Node) DeleteInterface(ctx context.Context, name string) error {
	return n.edge.do(ctx, func() error {
		set, cfg := &n.edge.interfaces, n.edge.cfg.Instance
		if !set.has(cfg, name) {
			return fmt.Errorf("%s: %w", name, ErrNoInterface)
		}
		set.added = slices.DeleteFunc(set.added, named(name))
		if set.has(cfg, name) {
			set.deleted = append(set.deleted, name)
		}
		return n.edge.refreshAndSave()
	})
}

// UseDevice lets device stand in for a mesh interface, or hands the interface
// back if device is empty. No link or route is lost if the new device is up
// and has the address before the call, and the old one keeps it until the call
// returns. While a stand-in is unusable, the interface's own device serves.
func (n *Node) UseDevice(ctx context.Context, iface, device string) error {
	return n.edge.do(ctx, func() error {
		set := &n.edge.interfaces
		switch {
		case device == "" || device == iface:
			delete(set.standIns, iface)
		case !set.has(n.edge.cfg.Instance, iface):
			return fmt.Errorf("%s: %w", iface, ErrNoInterface)
		default:
			set.standIns[iface] = device
		}
		return n.edge.refreshAndSave()
	})
}

// interfaceSet is the configured interfaces with the changes made at run time.
type interfaceSet struct {
	added    []config.Interface
	deleted  []string
	standIns map[string]string

	last map[string]binding // from the last scan
}

// savedInterfaces is what a successor needs of an interfaceSet.
type savedInterfaces struct {
	Added    []config.Interface `json:",omitempty"`
	Deleted  []string           `json:",omitempty"`
	StandIns map[string]string  `json:",omitempty"`
	// Addrs keeps the choice among an interface's several addresses.
	Addrs map[string]netip.Addr `json:",omitempty"`
}

func (s *interfaceSet) save() savedInterfaces {
	saved := savedInterfaces{s.added, s.deleted, s.standIns, map[string]netip.Addr{}}
	for name, b := range s.last {
		saved.Addrs[name] = b.local
	}
	return saved
}

func (s *interfaceSet) restore(saved savedInterfaces) {
	*s = interfaceSet{saved.Added, saved.Deleted, map[string]string{}, map[string]binding{}}
	maps.Copy(s.standIns, saved.StandIns)
	for name, addr := range saved.Addrs {
		s.last[name] = binding{endpoint: endpoint{local: addr}}
	}
}

func named(name string) func(config.Interface) bool {
	return func(i config.Interface) bool { return i.Name == name }
}

func (s *interfaceSet) has(cfg *config.Instance, name string) bool {
	return slices.ContainsFunc(s.list(cfg), named(name))
}

// list prefers the config's settings for an interface that was also added.
func (s *interfaceSet) list(cfg *config.Instance) []config.Interface {
	list := slices.DeleteFunc(slices.Clone(cfg.Interfaces), func(i config.Interface) bool {
		return slices.Contains(s.deleted, i.Name)
	})
	configured := list
	for _, iface := range s.added {
		if !slices.ContainsFunc(configured, named(iface.Name)) {
			list = append(list, iface)
		}
	}
	return list
}

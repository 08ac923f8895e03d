package kernel

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	sysctlRoot = "/proc/sys/"
	// LoopbackIndex is the index of lo in every network namespace.
	LoopbackIndex = 1
	loopbackLabel = "lo:olsr"
)

// Settings is everything beside routes that the daemon changes in the kernel.
type Settings struct {
	Sysctls  map[string]string `json:",omitempty"` // by path under /proc/sys
	Rules    []Rule            `json:",omitempty"`
	Loopback netip.Addr        // an IPv4 address for lo, if set
}

// Rule is a policy rule that looks up a table.
type Rule struct {
	IPv6     bool
	Priority uint32
	Table    uint32
	Incoming string // device; empty for all
}

// System applies Settings, and remembers how to undo them. It is not safe for
// concurrent use.
type System struct {
	// undo holds the sysctls' original values, and the rules and address to remove.
	undo Settings
}

// NewSystem takes on what a predecessor's Undo returned.
func NewSystem(undo Settings) *System {
	s := &System{undo: undo}
	s.undo.Sysctls = map[string]string{}
	maps.Copy(s.undo.Sysctls, undo.Sysctls)
	return s
}

// Undo returns what a successor needs to put the system back.
func (s *System) Undo() Settings {
	return Settings{maps.Clone(s.undo.Sysctls), slices.Clone(s.undo.Rules), s.undo.Loopback}
}

// Apply moves the kernel to want, and undoes whatever is no longer in it. So
// the zero Settings undo everything. One failure does not stop the rest.
func (s *System) Apply(want Settings) error {
	return errors.Join(s.applySysctls(want.Sysctls), s.applyRules(want.Rules), s.applyLoopback(want.Loopback))
}

// Sysctl reads the value at a path under /proc/sys.
func Sysctl(path string) (string, error) {
	value, err := os.ReadFile(sysctlRoot + path)
	return strings.TrimSpace(string(value)), err
}

// setSysctl returns the former value. It does not write an equal one, which
// fails in a container and has side effects for IPv6 forwarding.
func setSysctl(path, value string) (string, error) {
	was, err := Sysctl(path)
	if err == nil && was != value {
		err = os.WriteFile(sysctlRoot+path, []byte(value), 0o644)
	}
	return was, err
}

func (s *System) applySysctls(want map[string]string) error {
	var errs []error
	for path, original := range s.undo.Sysctls {
		if _, ok := want[path]; !ok {
			_, err := setSysctl(path, original)
			errs = append(errs, unless(err, fs.ErrNotExist))
			delete(s.undo.Sysctls, path)
		}
	}
	for path, value := range want {
		was, err := setSysctl(path, value)
		errs = append(errs, unless(err, fs.ErrNotExist))
		if _, known := s.undo.Sysctls[path]; err == nil && !known && was != value {
			s.undo.Sysctls[path] = was
		}
	}
	return errors.Join(errs...)
}

func unless(err, harmless error) error {
	if errors.Is(err, harmless) {
		return nil
	}
	return err
}

func (s *System) applyRules(want []Rule) error {
	var errs []error
	for _, r := range want {
		if err := unless(netlink.RuleAdd(r.netlink()), unix.EEXIST); err != nil {
			errs = append(errs, fmt.Errorf("add rule %d for table %d: %w", r.Priority, r.Table, err))
		}
	}
	for _, r := range s.undo.Rules {
		if slices.Contains(want, r) {
			continue
		}
		if err := unless(netlink.RuleDel(r.netlink()), unix.ENOENT); err != nil {
			errs = append(errs, fmt.Errorf("delete rule %d for table %d: %w", r.Priority, r.Table, err))
		}
	}
	s.undo.Rules = want
	return errors.Join(errs...)
}

func (r Rule) netlink() *netlink.Rule {
	rule := netlink.NewRule()
	rule.Family, rule.Priority, rule.Table, rule.IifName = int(family(r.IPv6)), int(r.Priority), int(r.Table), r.Incoming
	return rule
}

// applyLoopback leaves alone an address that the admin had put on lo.
func (s *System) applyLoopback(want netip.Addr) error {
	lo := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: LoopbackIndex, Name: "lo"}}
	if old := s.undo.Loopback; old.IsValid() && old != want {
		s.undo.Loopback = netip.Addr{}
		if err := unless(netlink.AddrDel(lo, loopbackAddr(old)), unix.EADDRNOTAVAIL); err != nil {
			return fmt.Errorf("remove %s from lo: %w", old, err)
		}
	}
	if !want.IsValid() {
		return nil
	}
	if err := netlink.AddrAdd(lo, loopbackAddr(want)); errors.Is(err, unix.EEXIST) {
		return nil
	} else if err != nil {
		return fmt.Errorf("add %s to lo: %w", want, err)
	}
	s.undo.Loopback = want
	return nil
}

func loopbackAddr(ip netip.Addr) *netlink.Addr {
	return &netlink.Addr{IPNet: netlink.NewIPNet(ip.AsSlice()), Label: loopbackLabel}
}

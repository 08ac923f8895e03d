// Package param reads a plugin's PlParam lines by olsrd's rules: keys match in
// any case, and of two values for one key the first in the file holds.
//
// A plugin asks for each key it knows. Faults are collected with their place,
// so that one run reports them all, and every key that nobody asked for is
// warned of.
package param

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/olsdn/olsdn/internal/config"
)

// Set is one LoadPlugin block while it is being read.
type Set struct {
	// IPv6 is the family of the router that the plugin serves.
	IPv6 bool

	block    config.Plugin
	instance *config.Instance
	asked    []bool
	facts    string
	warnings []config.Warning
	errs     []error
}

// New starts reading a block of in.
func New(in *config.Instance, block config.Plugin) *Set {
	return &Set{IPv6: in.IPv6, block: block, instance: in, asked: make([]bool, len(block.Params))}
}

// Instance returns the router's settings. A plugin that keeps any of them
// should pass it to DependsOn.
func (s *Set) Instance() *config.Instance { return s.instance }

// DependsOn names something beside its parameters that the plugin was made
// from: a reload replaces the plugin if fact has changed.
func (s *Set) DependsOn(fact any) { s.facts += fmt.Sprintln(fact) }

// Facts returns all that was given to DependsOn.
func (s *Set) Facts() string { return s.facts }

// Each hands every value of key to read, in the order of the file. An error
// says what was wanted; the place, key and value are added to it.
func (s *Set) Each(key string, read func(value string) error) {
	s.Match(
		func(k string) bool { return strings.EqualFold(k, key) },
		func(_, value string) error { return read(value) })
}

// Match is Each for the keys that were not yet asked for and that match accepts.
func (s *Set) Match(match func(key string) bool, read func(key, value string) error) {
	for i, p := range s.block.Params {
		if s.asked[i] || !match(p.Key) {
			continue
		}
		s.asked[i] = true
		if err := read(p.Key, p.Value); err != nil {
			s.errs = append(s.errs, p.Pos.Errorf("%s: %s %q: %v", s.block.Name, p.Key, p.Value, err))
		}
	}
}

// One returns the value of a key that takes a single one, or else fallback.
func One[T any](s *Set, key string, fallback T, parse func(string) (T, error)) T {
	var first *config.Param
	for i, p := range s.block.Params {
		switch {
		case !strings.EqualFold(p.Key, key):
		case first == nil:
			first = &s.block.Params[i]
		case p.Value != first.Value:
			s.warnings = append(s.warnings, p.Pos.Warnf(
				"%s: %s %q is ignored: it takes one value, and the first, %q, holds", s.block.Name, p.Key, p.Value, first.Value))
		}
	}
	value, found := fallback, false
	s.Each(key, func(text string) error {
		v, err := parse(text)
		if err == nil && !found {
			value, found = v, true
		}
		return err
	})
	return value
}

// String returns a key's text.
func (s *Set) String(key, fallback string) string {
	return One(s, key, fallback, func(text string) (string, error) { return text, nil })
}

// Bool returns a key that is yes, true, no or false.
func (s *Set) Bool(key string, fallback bool) bool {
	return One(s, key, fallback, func(text string) (bool, error) {
		// olsrd refuses the other four, but they are what UCI's users write.
		switch strings.ToLower(text) {
		case "yes", "true", "1", "on":
			return true, nil
		case "no", "false", "0", "off":
			return false, nil
		}
		return false, errors.New("want yes or no")
	})
}

// Int returns a whole number from least to most. As in C, 0x starts a
// hexadecimal number and 0 an octal one.
func (s *Set) Int(key string, fallback, least, most int) int {
	return One(s, key, fallback, func(text string) (int, error) {
		n, err := strconv.ParseInt(strings.TrimSpace(text), 0, 0)
		if err != nil || int(n) < least || int(n) > most {
			return 0, fmt.Errorf("want a whole number from %d to %d", least, most)
		}
		return int(n), nil
	})
}

// Port returns a TCP or UDP port.
func (s *Set) Port(key string, fallback uint16) uint16 {
	return uint16(s.Int(key, int(fallback), 0, 65535))
}

// Addr returns an address of the router's family.
func (s *Set) Addr(key string, fallback netip.Addr) netip.Addr {
	return One(s, key, fallback, s.ParseAddr)
}

// ParseAddr reads an address of the router's family.
func (s *Set) ParseAddr(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err == nil && addr.Is6() == s.IPv6 && addr.Zone() == "" {
		return addr, nil
	}
	if s.IPv6 {
		return addr, errors.New("want an IPv6 address, since IpVersion is 6")
	}
	return addr, errors.New("want an IPv4 address, since IpVersion is 4")
}

// Warnf adds a warning at key's line, or at the block's if it has no such key.
func (s *Set) Warnf(key, format string, args ...any) {
	s.warnings = append(s.warnings, s.pos(key).Warnf("%s: %s", s.block.Name, fmt.Sprintf(format, args...)))
}

// Errorf adds an error, placed as by Warnf.
func (s *Set) Errorf(key, format string, args ...any) {
	s.errs = append(s.errs, s.pos(key).Errorf("%s: %s", s.block.Name, fmt.Sprintf(format, args...)))
}

func (s *Set) pos(key string) config.Pos {
	for _, p := range s.block.Params {
		if strings.EqualFold(p.Key, key) {
			return p.Pos
		}
	}
	return s.block.Pos
}

// Finish returns what was found, and a warning for each key not asked for.
func (s *Set) Finish() ([]config.Warning, error) {
	warnings := s.warnings
	for i, p := range s.block.Params {
		if !s.asked[i] {
			warnings = append(warnings, p.Pos.Warnf("%s has no parameter %q; it is ignored", s.block.Name, p.Key))
		}
	}
	return warnings, errors.Join(s.errs...)
}

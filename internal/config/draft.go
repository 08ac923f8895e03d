package config

import (
	"net/netip"
	"path"
	"reflect"
	"slices"
	"strings"
)

// draft is an Instance that is still being read.
type draft struct {
	*Instance
	pos Pos
	// interfaces hold only their own settings until finish adds the defaults.
	interfaces []*Interface
	byName     map[string]*Interface
	mentions   int
}

func newDraft(pos Pos) *draft {
	return &draft{Instance: newInstance(), pos: pos, byName: map[string]*Interface{}}
}

// mention returns the interface of that name, and moves it to the end of the
// list. olsrd does so too, and the order decides the main address.
func (d *draft) mention(name string, pos Pos) (*Interface, error) {
	iface := d.byName[name]
	switch d.mentions++; {
	case d.mentions > 2*maxInterfaces:
		return nil, pos.Errorf("interfaces are named more than %d times", 2*maxInterfaces)
	case name == "":
		return nil, pos.Errorf("the interface has no name")
	case iface != nil:
		d.interfaces = slices.DeleteFunc(d.interfaces, func(other *Interface) bool { return other == iface })
	case len(d.interfaces) == maxInterfaces:
		return nil, pos.Errorf("more than %d interfaces", maxInterfaces)
	default:
		iface = &Interface{Name: name, Pos: pos}
		d.byName[name] = iface
	}
	d.interfaces = append(d.interfaces, iface)
	return iface, nil
}

// overlay copies the fields of src that were set to dst. With inherit, it
// copies instead every field that dst has not set.
func (l *loader) overlay(dst, src reflect.Value, inherit bool) {
	for i := range dst.NumField() {
		to, from := dst.Field(i), src.Field(i)
		switch toPtr, fromPtr := to.Addr().Interface(), from.Addr().Interface(); {
		case to.Type() == reflect.TypeFor[Timer]():
			l.overlay(to, from, inherit)
		case inherit && l.isSet(toPtr):
		case l.isSet(fromPtr):
			to.Set(from)
			l.origins[toPtr] = l.origins[fromPtr]
		case inherit:
			to.Set(from)
		}
	}
}

// configure applies a block of settings to an interface.
func (l *loader) configure(iface, block *Interface) error {
	l.overlay(reflect.ValueOf(iface).Elem(), reflect.ValueOf(block).Elem(), false)
	if len(block.Multipliers) > 0 {
		iface.Multipliers = mergeMultipliers(iface.Multipliers, block.Multipliers)
	}
	if len(iface.Multipliers) > maxMultipliers {
		return iface.Pos.Errorf("more than %d link quality multipliers for one interface", maxMultipliers)
	}
	return nil
}

// inherit fills what an interface has not set from the defaults.
func (l *loader) inherit(iface, defaults *Interface) {
	own := *iface
	l.overlay(reflect.ValueOf(iface).Elem(), reflect.ValueOf(defaults).Elem(), true)
	iface.Name, iface.Pos = own.Name, own.Pos
	iface.Multipliers = mergeMultipliers(defaults.Multipliers, own.Multipliers)
}

func mergeMultipliers(base, over []Multiplier) []Multiplier {
	replaced := make(map[netip.Addr]bool, len(over))
	for _, m := range over {
		replaced[m.Neighbor] = true
	}
	var merged []Multiplier
	for _, m := range base {
		if !replaced[m.Neighbor] {
			merged = append(merged, m)
		}
	}
	return append(merged, over...)
}

func (m Multiplier) sameNeighbor(other Multiplier) bool { return m.Neighbor == other.Neighbor }

// addMultiplier keeps, of two for one neighbour, the one that holds in olsrd:
// the first for an address, and the last for the default. An interface gets
// those of InterfaceDefaults backwards, so there it is the other way round.
func (l *loader) addMultiplier(list *[]Multiplier, m Multiplier, o origin, backwards bool) error {
	if m.Neighbor.IsUnspecified() {
		m = Multiplier{Factor: m.Factor}
	}
	if m.Factor < 0 || m.Factor > 1 {
		return o.errorf("want a factor of 0 to 1")
	}
	if m.Factor == 0 {
		l.warnf(o.Pos, "%s: a factor of 0 counts as not set, as in olsrd; use 0.01 to shun a link", o)
	}
	i := slices.IndexFunc(*list, m.sameNeighbor)
	switch {
	case i < 0 && len(*list) == maxMultipliers:
		return o.errorf("more than %d link quality multipliers for one interface", maxMultipliers)
	case i < 0:
		*list = append(*list, m)
	case m.Neighbor.IsValid() != backwards:
		l.warnOfSecondFactor(o)
	default:
		(*list)[i] = m
	}
	if m.Neighbor.IsValid() {
		l.origins[m.Neighbor] = o
	}
	return nil
}

func (l *loader) warnOfSecondFactor(o origin) {
	l.warnf(o.Pos, "%s: ignored: the first factor for a neighbour holds, as in olsrd", o)
}

// plugin returns the plugin that a library holds, and adds it if it is new.
func (d *draft) plugin(library string, pos Pos) (*Plugin, error) {
	name := pluginName(library)
	i := slices.IndexFunc(d.Plugins, func(p Plugin) bool { return p.Name == name })
	switch {
	case i >= 0:
		return &d.Plugins[i], nil
	case name == "":
		return nil, pos.Errorf("%q names no plugin", clip(library))
	case len(d.Plugins) == maxPlugins:
		return nil, pos.Errorf("more than %d plugins", maxPlugins)
	}
	d.Plugins = append(d.Plugins, Plugin{Name: name, Library: library, Pos: pos})
	return &d.Plugins[len(d.Plugins)-1], nil
}

// pluginName turns "/usr/lib/olsrd_jsoninfo.so.1.1" into "jsoninfo".
func pluginName(library string) string {
	base := path.Base(strings.ReplaceAll(strings.TrimSpace(library), `\`, "/"))
	name, _, _ := strings.Cut(strings.ToLower(base), ".")
	return strings.TrimPrefix(name, "olsrd_")
}

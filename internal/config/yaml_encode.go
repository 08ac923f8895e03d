package config

import (
	"bytes"
	"reflect"
	"slices"

	"gopkg.in/yaml.v3"
)

// YAML returns a file that loads as c does. It leaves out what is the default.
func (c *Config) YAML() ([]byte, error) {
	root := mapping()
	put(root, "version", plain(yamlVersion))
	encodeSection(root, reflect.ValueOf(c).Elem(), reflect.ValueOf(Config{}))
	var out bytes.Buffer
	enc := yaml.NewEncoder(&out)
	enc.SetIndent(2)
	if err := enc.Encode(root); err != nil {
		return nil, err
	}
	err := enc.Close()
	return out.Bytes(), err
}

func mapping() *yaml.Node { return &yaml.Node{Kind: yaml.MappingNode} }

// plain quotes only what would otherwise not be read back as this text.
func plain(text string) *yaml.Node {
	n := &yaml.Node{Kind: yaml.ScalarNode, Value: text}
	if isNull(n) || text == "<<" || bytes.ContainsAny([]byte(text), "\n\t") {
		n.Style = yaml.DoubleQuotedStyle
	}
	return n
}

func put(m *yaml.Node, key string, value *yaml.Node) {
	m.Content = append(m.Content, plain(key), value)
}

// encodeSection adds to m the fields of v that differ from those of base.
func encodeSection(m *yaml.Node, v, base reflect.Value) *yaml.Node {
	for f := range fields(v) {
		old, _ := fieldByKey(base, f.key)
		bothEmpty := f.value.Kind() == reflect.Slice && f.value.Len()+old.value.Len() == 0
		if bothEmpty || reflect.DeepEqual(f.value.Interface(), old.value.Interface()) {
			continue
		}
		put(m, f.key, encodeValue(f.value, old.value, v))
	}
	return m
}

func encodeValue(v, base, parent reflect.Value) *yaml.Node {
	switch value := v.Interface().(type) {
	case *Instance:
		return encodeSection(mapping(), v.Elem(), reflect.ValueOf(value.baseline()).Elem())
	case []Interface:
		return encodeInterfaces(value, parent.Interface().(Instance).InterfaceDefaults)
	case []Multiplier:
		return encodeMultipliers(value, base.Interface().([]Multiplier))
	case []Plugin:
		return encodePlugins(value)
	}
	switch {
	case v.Kind() == reflect.Pointer:
		return encodeValue(v.Elem(), defaultOf(v.Type().Elem()), v)
	case isSection(v.Type()):
		return encodeSection(mapping(), v, base)
	case v.Kind() == reflect.Slice:
		list := &yaml.Node{Kind: yaml.SequenceNode}
		for i := range v.Len() {
			list.Content = append(list.Content, encodeValue(v.Index(i), defaultOf(v.Type().Elem()), v))
		}
		return list
	}
	return plain(scalarText(v))
}

func defaultOf(t reflect.Type) reflect.Value {
	v := reflect.New(t).Elem()
	setDefaults(v)
	return v
}

// baseline returns what a file that says nothing else would give.
func (in *Instance) baseline() *Instance {
	base := DefaultInstance(in.IPv6)
	if in.SmartGateway.Enabled {
		// Each automatic priority is counted on from the one before, so all are written.
		r := &base.Routes
		r.DefaultTable, r.TunnelTable = 0, 0
		r.DefaultOLSRPriority, r.TunnelPriority, r.DefaultPriority = autoPriority, autoPriority, autoPriority
	}
	return base
}

func encodeInterfaces(interfaces []Interface, defaults Interface) *yaml.Node {
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for _, iface := range interfaces {
		n := encodeSection(mapping(), reflect.ValueOf(iface), reflect.ValueOf(defaults))
		if len(n.Content) == 2 {
			n = plain(iface.Name)
		}
		list.Content = append(list.Content, n)
	}
	return list
}

// encodeMultipliers leaves out the inherited ones, which come first.
func encodeMultipliers(all, inherited []Multiplier) *yaml.Node {
	own := all
	for len(own) > 0 && slices.Contains(inherited, own[0]) && slices.Equal(mergeMultipliers(inherited, own[1:]), all) {
		own = own[1:]
	}
	m := mapping()
	for _, mult := range own {
		neighbor := "default"
		if mult.Neighbor.IsValid() {
			neighbor = mult.Neighbor.String()
		}
		put(m, neighbor, plain(scalarText(reflect.ValueOf(mult.Factor))))
	}
	return m
}

func encodePlugins(plugins []Plugin) *yaml.Node {
	m := mapping()
	for _, p := range plugins {
		put(m, p.Library, encodeParams(p.Params))
	}
	return m
}

// encodeParams begins a new mapping wherever a key comes back after another one.
func encodeParams(params []Param) *yaml.Node {
	groups := []*yaml.Node{mapping()}
	for i, p := range params {
		group := groups[len(groups)-1]
		switch old := valueOf(group, p.Key); {
		case old == nil:
			put(group, p.Key, plain(p.Value))
		case params[i-1].Key != p.Key:
			groups = append(groups, mapping())
			put(groups[len(groups)-1], p.Key, plain(p.Value))
		case old.Kind == yaml.SequenceNode:
			old.Content = append(old.Content, plain(p.Value))
		default:
			*old = yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{plain(old.Value), plain(p.Value)}}
		}
	}
	if len(groups) == 1 {
		return groups[0]
	}
	return &yaml.Node{Kind: yaml.SequenceNode, Content: groups}
}

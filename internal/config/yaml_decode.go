package config

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"
)

// yamlVersion is the newest version of the format. A file that names none has version 1.
const yamlVersion = "1"

// yamlDecoder fills the settings structs from a document. The library's own
// decoder would lose the lines that later checks need, and cannot overlay an import.
type yamlDecoder struct {
	*loader
	file   string
	drafts []*draft // the last one is being read
}

func (l *loader) readYAML(cfg *Config, file, text string) ([]*draft, error) {
	root, err := parseYAML(file, text)
	if err != nil {
		return nil, err
	}
	y := &yamlDecoder{loader: l, file: file}
	if v := valueOf(root, "version"); v != nil && v.Value != yamlVersion {
		return nil, y.at(v, "version").errorf("this program reads version %s", yamlVersion)
	}
	err = y.section(root, reflect.ValueOf(cfg).Elem(), "", "version")
	return y.drafts, err
}

func (y *yamlDecoder) at(n *yaml.Node, path string) origin {
	if path == "" {
		path = "the file"
	}
	return origin{Pos{y.file, n.Line}, path, n.Value}
}

func (y *yamlDecoder) draft() *draft { return y.drafts[len(y.drafts)-1] }

func join(path, key string) string { return strings.TrimPrefix(path+"."+key, ".") }

func (y *yamlDecoder) wantMapping(n *yaml.Node, path string) error {
	if n.Kind != yaml.MappingNode && !isNull(n) {
		return y.at(n, path).errorf("want keys and values")
	}
	return nil
}

// section reads a mapping into a struct. The caller has read the extra keys.
func (y *yamlDecoder) section(n *yaml.Node, v reflect.Value, path string, extra ...string) error {
	if err := y.wantMapping(n, path); err != nil {
		return err
	}
	for key, value := range pairs(n) {
		if slices.Contains(extra, key.Value) {
			continue
		}
		f, ok := fieldByKey(v, key.Value)
		if !ok {
			return y.unknownKey(key, v, path, extra)
		}
		if err := y.decode(value, f, join(path, f.key)); err != nil {
			return err
		}
	}
	for f := range fields(v) {
		if f.tag.Get("required") != "" && f.value.IsZero() {
			return Pos{y.file, n.Line}.Errorf("%s is missing", join(path, f.key))
		}
	}
	return nil
}

func (y *yamlDecoder) unknownKey(key *yaml.Node, v reflect.Value, path string, known []string) error {
	for f := range fields(v) {
		known = append(known, f.key)
	}
	hint := "the nearest known key is " + join(path, nearest(key.Value, known))
	if k, home := findKeyword(key.Value); home != nil && k.key != "" && k.name == key.Value {
		hint = fmt.Sprintf("olsrd's %s is written %s", k.name, k.key)
	}
	return Pos{y.file, key.Line}.Errorf("unknown key %q; %s", join(path, clip(key.Value)), hint)
}

func (y *yamlDecoder) decode(n *yaml.Node, f field, path string) error {
	switch dst := f.ptr().(type) {
	case **Instance:
		return y.instance(n, path)
	case *[]Interface:
		return y.each(n, path, y.addInterface)
	case *Interface:
		return y.configureFrom(n, dst, path)
	case *[]Multiplier:
		return y.multipliers(n, dst, path)
	case *[]Plugin:
		return y.plugins(n, path)
	case *[]netip.Prefix:
		if len(y.drafts) > 0 && dst == &y.draft().HNA {
			return y.each(n, path, y.announce)
		}
	}
	switch v := f.value; {
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		setDefaults(v.Elem())
		y.origins[f.ptr()] = y.at(n, path)
		return y.decode(n, field{value: v.Elem()}, path)
	case isSection(v.Type()):
		return y.section(n, v, path)
	case v.Kind() == reflect.Slice:
		y.origins[f.ptr()] = origin{Pos: Pos{y.file, n.Line}, name: path}
		return y.list(n, v, path)
	}
	return y.scalar(n, f, path)
}

func setDefaults(v reflect.Value) {
	if s, ok := v.Addr().Interface().(interface{ setDefaults() }); ok {
		s.setDefaults()
	}
}

func (y *yamlDecoder) list(n *yaml.Node, v reflect.Value, path string) error {
	members := items(n)
	v.SetZero()
	v.Grow(len(members))
	v.SetLen(len(members))
	for i, member := range members {
		setDefaults(v.Index(i))
		if err := y.decode(member, field{value: v.Index(i)}, path); err != nil {
			return err
		}
	}
	return nil
}

func (y *yamlDecoder) scalar(n *yaml.Node, f field, path string) error {
	o := y.at(n, path)
	if n.Kind != yaml.ScalarNode {
		return o.errorf("want a single value")
	}
	if isNull(n) {
		return o.errorf("a value is missing")
	}
	text := n.Value
	if f.tag.Get("oneof") != "" {
		text = strings.ToLower(text)
	}
	if err := setScalar(f.value, text); err != nil {
		return o.errorf("%v", f.explain(err))
	}
	y.origins[f.ptr()] = o
	return nil
}

func (y *yamlDecoder) each(n *yaml.Node, path string, read func(*yaml.Node, string) error) error {
	for _, member := range items(n) {
		if err := read(member, path); err != nil {
			return err
		}
	}
	return nil
}

func (y *yamlDecoder) instance(n *yaml.Node, path string) (err error) {
	ipv6 := path == "olsr6"
	d := newDraft(Pos{y.file, n.Line})
	if file := valueOf(n, "import"); file != nil {
		if d, err = y.importFile(file, join(path, "import"), ipv6); err != nil {
			return err
		}
	}
	d.IPv6 = ipv6
	y.drafts = append(y.drafts, d)
	return y.section(n, reflect.ValueOf(d.Instance).Elem(), path, "import")
}

func (y *yamlDecoder) importFile(n *yaml.Node, path string, ipv6 bool) (*draft, error) {
	o := y.at(n, path)
	if n.Kind != yaml.ScalarNode || isNull(n) {
		return nil, o.errorf("want the path of an olsrd.conf or UCI file")
	}
	file := beside(y.file, n.Value)
	text, err := y.readText(file)
	if err != nil {
		return nil, o.errorf("%v", err)
	}
	if detectFormat(file, text) == formatYAML {
		return nil, o.errorf("only olsrd.conf and UCI files can be imported")
	}
	first := newDraft(Pos{File: file})
	first.IPv6 = ipv6
	drafts, err := y.readOlsrd([]*draft{first}, file, text)
	if err != nil {
		return nil, err
	}
	if len(drafts) > 1 {
		drafts = drafts[1:] // UCI makes its own
	}
	if i := slices.IndexFunc(drafts, func(d *draft) bool { return d.IPv6 == ipv6 }); i >= 0 {
		return drafts[i], nil
	}
	return nil, o.errorf("that file is for IPv%s; olsr is for IPv4 and olsr6 for IPv6", ipVersionName(!ipv6))
}

// addInterface leaves an imported interface in its place, so that the main address stays.
func (y *yamlDecoder) addInterface(n *yaml.Node, path string) (err error) {
	name := n
	if n.Kind != yaml.ScalarNode {
		name = valueOf(n, "name")
	}
	if name == nil || isNull(name) {
		if n.Kind == yaml.MappingNode {
			// A mistyped key says more than the missing name does.
			if err := y.configureFrom(n, new(Interface), path); err != nil {
				return err
			}
		}
		return y.at(n, path).errorf("want an interface's name, or its settings with the key name")
	}
	iface := y.draft().byName[name.Value]
	if iface == nil {
		if iface, err = y.draft().mention(name.Value, Pos{y.file, name.Line}); err != nil {
			return err
		}
	}
	if name == n {
		return nil
	}
	return y.configureFrom(n, iface, path)
}

func (y *yamlDecoder) configureFrom(n *yaml.Node, iface *Interface, path string) error {
	block := new(Interface)
	if err := y.section(n, reflect.ValueOf(block).Elem(), path); err != nil {
		return err
	}
	if block.Name != "" && iface == &y.draft().InterfaceDefaults {
		return y.blame(&block.Name).errorf("the defaults have no name; list interfaces under the key interfaces")
	}
	return y.configure(iface, block)
}

func (y *yamlDecoder) announce(n *yaml.Node, path string) error {
	var network netip.Prefix
	if err := y.scalar(n, field{value: reflect.ValueOf(&network).Elem()}, path); err != nil {
		return err
	}
	if d := y.draft(); network.Addr().Is6() != d.IPv6 {
		return y.at(n, path).errorf("want an IPv%s network; olsr is for IPv4 and olsr6 for IPv6", ipVersionName(d.IPv6))
	}
	return y.addHNA(y.draft(), network, y.at(n, path))
}

func (y *yamlDecoder) multipliers(n *yaml.Node, list *[]Multiplier, path string) error {
	if err := y.wantMapping(n, path); err != nil {
		return err
	}
	for neighbor, factor := range pairs(n) {
		o := origin{Pos{y.file, neighbor.Line}, path, neighbor.Value + ": " + factor.Value}
		m, err := parseMultiplier(neighbor.Value, factor.Value)
		if err != nil {
			return o.errorf("%v", err)
		}
		if err := y.addMultiplier(list, m, o, false); err != nil {
			return err
		}
	}
	return nil
}

// plugins reads a mapping from names to parameters. These replace the
// imported parameters that have the same keys.
func (y *yamlDecoder) plugins(n *yaml.Node, path string) error {
	if n.Kind != yaml.MappingNode && !isNull(n) {
		return y.at(n, path).errorf("want each plugin's name as a key, with its parameters under it")
	}
	for name, settings := range pairs(n) {
		plugin, err := y.draft().plugin(name.Value, Pos{y.file, name.Line})
		if err != nil {
			return err
		}
		params, err := y.params(settings, join(path, plugin.Name))
		if err != nil {
			return err
		}
		given := map[string]bool{}
		for _, p := range params {
			given[p.Key] = true
		}
		plugin.Params = append(slices.DeleteFunc(plugin.Params, func(p Param) bool { return given[p.Key] }), params...)
	}
	return nil
}

// params reads a mapping, or a list of mappings where the order of different
// keys matters. A list of values repeats its key.
func (y *yamlDecoder) params(n *yaml.Node, path string) ([]Param, error) {
	var params []Param
	for _, group := range items(n) {
		if err := y.wantMapping(group, path); err != nil {
			return nil, err
		}
		for key, values := range pairs(group) {
			if isNull(values) {
				return nil, y.at(values, join(path, clip(key.Value))).errorf("a value is missing")
			}
			for _, value := range items(values) {
				if value.Kind != yaml.ScalarNode {
					return nil, y.at(value, join(path, clip(key.Value))).errorf("want a value, or a list of values")
				}
				params = append(params, Param{strings.ToLower(key.Value), value.Value, Pos{y.file, value.Line}})
			}
		}
	}
	return params, nil
}

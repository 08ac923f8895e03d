package lab

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"strings"

	"gopkg.in/yaml.v3"
)

// fastTimers are the interface settings of Scenario.Fast.
var fastTimers = []string{
	"HelloInterval 0.5", "HelloValidityTime 3.0",
	"TcInterval 1.0", "TcValidityTime 10.0",
	"MidInterval 1.0", "MidValidityTime 10.0",
	"HnaInterval 1.0", "HnaValidityTime 10.0",
}

// WriteConfig writes the node's config files again, as before a SIGHUP.
func (n *Node) WriteConfig() error {
	if n.Router.Kind == Babeld {
		return n.writeFile(n.ConfigPath(), cmp.Or(n.Router.WholeConf, n.babeldConf()))
	}
	if n.Controller == nil {
		if err := n.writeFile(n.confPath(), cmp.Or(n.Router.WholeConf, n.olsrdConf())); err != nil {
			return err
		}
	}
	if !n.usesYAML() {
		return nil
	}
	text, err := n.yamlConfig()
	if err != nil {
		return fmt.Errorf("%s: %w", n.Name, err)
	}
	return n.writeFile(n.ConfigPath(), text)
}

func (n *Node) expand(text string) string { return strings.ReplaceAll(text, "{dir}", n.Dir) }

func (n *Node) writeFile(path, text string) error {
	return os.WriteFile(path, []byte(n.expand(text)), 0o644)
}

func (n *Node) olsrdConf() string {
	sc := n.lab.Scenario
	var b strings.Builder
	extra := sc.Conf + "\n" + n.Router.Conf + "\n"
	if sc.IPv6 {
		b.WriteString("IpVersion 6\n")
	}
	b.WriteString(unlessSet(extra, "DebugLevel 0"))
	b.WriteString(extra)
	for _, prefix := range n.HNA {
		switch {
		case prefix.Addr().Is6() && sc.IPv6:
			fmt.Fprintf(&b, "Hna6 {\n%v %d\n}\n", prefix.Addr(), prefix.Bits())
		case prefix.Addr().Is4() && !sc.IPv6:
			fmt.Fprintf(&b, "Hna4 {\n%v %v\n}\n", prefix.Addr(), net.IP(ipNet(prefix).Mask))
		}
	}
	for _, iface := range n.Ifaces {
		extra := sc.IfaceConf + "\n" + n.Router.IfaceConf + "\n" + iface.conf + "\n"
		var settings []string
		if sc.Fast {
			settings = append(settings, fastTimers...)
		}
		if !sc.IPv6 && iface.Addrs[0].IsSingleIP() {
			settings = append(settings, "Ip4Broadcast 255.255.255.255")
		}
		fmt.Fprintf(&b, "Interface %q {\n%s%s}\n", iface.Name, unlessSet(extra, settings...), extra)
	}
	return b.String()
}

// unlessSet returns, as lines, the settings whose keyword the scenario's own text does not use.
func unlessSet(text string, settings ...string) string {
	var b strings.Builder
	for _, setting := range settings {
		if keyword, _, _ := strings.Cut(setting, " "); !strings.Contains(text, keyword) {
			b.WriteString(setting + "\n")
		}
	}
	return b.String()
}

func (n *Node) babeldConf() string {
	var b strings.Builder
	for _, iface := range n.Ifaces {
		kind := map[Medium]string{Radio: "wireless", Cable: "wired", PointToPoint: "tunnel"}[iface.Medium]
		fmt.Fprintf(&b, "interface %s type %s\n", iface.Name, kind)
	}
	for _, prefix := range n.HNA {
		fmt.Fprintf(&b, "redistribute ip %v eq %d allow\n", prefix, prefix.Bits())
	}
	return b.String() + n.Router.Conf + "\n"
}

func (n *Node) yamlConfig() (string, error) {
	if n.Router.WholeYAML != "" {
		return n.Router.WholeYAML, nil
	}
	if n.Controller != nil {
		base, err := n.controllerYAML()
		if err != nil {
			return "", err
		}
		return mergeYAML(base, n.expand(n.Controller.YAML))
	}
	section := "olsr"
	if n.lab.Scenario.IPv6 {
		section = "olsr6"
	}
	base := fmt.Sprintf("%s:\n  import: %q\n", section, n.confPath())
	if n.Router.Kind == SDN {
		sections, err := n.agentYAML()
		if err != nil {
			return "", err
		}
		base += sections
	}
	return mergeYAML(base, n.expand(n.Router.YAML))
}

// mergeYAML lays extra over base. Mappings merge key by key, and anything else is replaced.
func mergeYAML(base, extra string) (string, error) {
	var under, over yaml.Node
	if err := cmp.Or(yaml.Unmarshal([]byte(base), &under), yaml.Unmarshal([]byte(extra), &over)); err != nil {
		return "", err
	}
	if len(over.Content) == 0 {
		return base, nil
	}
	mergeNode(under.Content[0], over.Content[0])
	text, err := yaml.Marshal(&under)
	return string(text), err
}

func mergeNode(under, over *yaml.Node) {
	if under.Kind != yaml.MappingNode || over.Kind != yaml.MappingNode {
		*under = *over
		return
	}
	for i := 0; i < len(over.Content); i += 2 {
		if value := valueOf(under, over.Content[i].Value); value != nil {
			mergeNode(value, over.Content[i+1])
		} else {
			under.Content = append(under.Content, over.Content[i:i+2]...)
		}
	}
}

// valueOf returns the value of a key in a mapping, or nil.
func valueOf(mapping *yaml.Node, key string) *yaml.Node {
	for i := 0; i+1 < len(mapping.Content); i += 2 {
		if mapping.Content[i].Value == key {
			return mapping.Content[i+1]
		}
	}
	return nil
}

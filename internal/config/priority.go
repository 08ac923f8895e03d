package config

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/olsdn/olsdn/sdn/api"
)

// maxStandingClasses counts a class once for each combination of its addresses, ports and marks.
const maxStandingClasses = 256

// Priorities has the routers queue and mark traffic by class.
type Priorities struct {
	Policy string `yaml:"policy" oneof:"single-flow,single-priority,multiple-priorities"`
	Shares Shares `yaml:"shares"`
	// LinkRate is for mesh interfaces whose router has no rate in sdn.queues.
	LinkRate Rate    `yaml:"link_rate" range:"0bit,100Gbit"`
	Classes  []Class `yaml:"classes"`
}

func (p *Priorities) setDefaults() {
	s := api.DefaultShares
	p.Policy, p.Shares = string(api.SinglePriority), Shares{s[0], s[1], s[2], s[3]}
}

// Shares weighs the priorities under the policy multiple-priorities.
type Shares struct {
	Realtime uint8 `yaml:"realtime" range:"1,100"`
	High     uint8 `yaml:"high" range:"1,100"`
	Normal   uint8 `yaml:"normal" range:"1,100"`
	Low      uint8 `yaml:"low" range:"1,100"`
}

// Class gives a priority to packets that fit all of its keys. In a list, any one entry fits.
type Class struct {
	Priority string `yaml:"priority" required:"true" oneof:"realtime,high,normal,low"`
	// Addresses and Ports are those of either end.
	Addresses []Network   `yaml:"addresses"`
	Protocol  string      `yaml:"protocol" oneof:"tcp,udp,icmp,icmpv6"`
	Ports     []PortRange `yaml:"ports"`
	DSCP      []DSCP      `yaml:"dscp"`
}

// Queue says what an interface can carry.
type Queue struct {
	Interface string `yaml:"interface" required:"true"`
	Rate      Rate   `yaml:"rate" range:"64kbit,100Gbit"`
	// ReceiveRate is for the uplink.
	ReceiveRate Rate `yaml:"receive_rate" range:"64kbit,100Gbit"`
}

// Network is a prefix, or one address.
type Network netip.Prefix

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Network) UnmarshalText(text []byte) error {
	prefix, err := netip.ParsePrefix(string(text))
	if addr, bad := netip.ParseAddr(string(text)); bad == nil && addr.Zone() == "" {
		prefix, err = netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	if err != nil || prefix.Addr().Is4In6() {
		return errors.New("want an address or a prefix, such as 10.1.2.3 or 10.1.0.0/16")
	}
	*n = Network(prefix.Masked())
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (n Network) MarshalText() ([]byte, error) { return netip.Prefix(n).MarshalText() }

// PortRange is one port, or two with a hyphen between them.
type PortRange api.Ports

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *PortRange) UnmarshalText(text []byte) error {
	from, to, isRange := strings.Cut(string(text), "-")
	if !isRange {
		to = from
	}
	first, err1 := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, err2 := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if err1 != nil || err2 != nil || first == 0 || first > last {
		return errors.New("want a port from 1 to 65535, or a rising range such as 10000-20000")
	}
	*p = PortRange{First: uint16(first), Last: uint16(last)}
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (p PortRange) MarshalText() ([]byte, error) {
	text := strconv.Itoa(int(p.First))
	if p.Last != p.First {
		text += "-" + strconv.Itoa(int(p.Last))
	}
	return []byte(text), nil
}

// DSCP is a mark that a client may set.
type DSCP uint8

// UnmarshalText reads a number, or a name of RFC 4594 or RFC 8622.
func (d *DSCP) UnmarshalText(text []byte) error {
	name := strings.ToLower(string(text))
	n, err := strconv.ParseUint(name, 10, 6)
	digit := func(i int, low, high byte) bool { return name[i] >= low && name[i] <= high }
	switch {
	case name == "ef":
		n, err = 46, nil
	case name == "le":
		n, err = 1, nil
	case len(name) == 3 && name[:2] == "cs" && digit(2, '0', '7'):
		n, err = uint64(name[2]-'0')*8, nil
	case len(name) == 4 && name[:2] == "af" && digit(2, '1', '4') && digit(3, '1', '3'):
		n, err = uint64(name[2]-'0')*8+uint64(name[3]-'0')*2, nil
	}
	switch {
	case err != nil || n == 0:
		return errors.New("want a number from 1 to 47, or a name such as EF, AF41 or CS1")
	case n >= api.ControlDSCP:
		return errors.New("48 (CS6) and above are kept for the mesh's own traffic")
	}
	*d = DSCP(n)
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (d DSCP) MarshalText() ([]byte, error) { return []byte(strconv.Itoa(int(d))), nil }

// orAny makes an empty list one entry that selects anything.
func orAny[T any](list []T) []T {
	if len(list) == 0 {
		return make([]T, 1)
	}
	return list
}

func (c Class) size() uint64 {
	return uint64(max(len(c.Addresses), 1)) * uint64(max(len(c.Ports), 1)) * uint64(max(len(c.DSCP), 1))
}

func (c Class) expand() (list []api.Class) {
	proto := map[string]uint8{
		"tcp": syscall.IPPROTO_TCP, "udp": syscall.IPPROTO_UDP, "icmp": syscall.IPPROTO_ICMP, "icmpv6": syscall.IPPROTO_ICMPV6,
	}[c.Protocol]
	for _, network := range orAny(c.Addresses) {
		for _, ports := range orAny(c.Ports) {
			for _, dscp := range orAny(c.DSCP) {
				one := api.Class{Dst: netip.Prefix(network), Proto: proto, DstPorts: api.Ports(ports), DSCP: uint8(dscp), Priority: api.Priority(c.Priority)}
				if list = append(list, one); one.Dst.IsValid() && one.HasPorts() { // the port may be the other end's
					one.Src, one.Dst = one.Dst, netip.Prefix{}
					list = append(list, one)
				}
			}
		}
	}
	return list
}

// Table returns the section in the protocol's terms. p may be nil.
func (p *Priorities) Table() api.Priorities {
	if p == nil {
		return api.Priorities{}
	}
	s := p.Shares
	table := api.Priorities{Policy: api.PriorityPolicy(p.Policy), Shares: api.Shares{s.Realtime, s.High, s.Normal, s.Low}, LinkRate: uint64(p.LinkRate)}
	for _, c := range p.Classes {
		table.Classes = append(table.Classes, c.expand()...)
	}
	return table
}

func (l *loader) checkPriorities(cfg *Config) error {
	return cmp.Or(l.checkClasses(cfg.Controller), l.checkQueues(cfg))
}

func (l *loader) checkClasses(controller *Controller) error {
	if controller == nil || controller.Priorities == nil {
		return nil
	}
	p := controller.Priorities
	if p.LinkRate != 0 && p.LinkRate < 64*Kbit {
		return l.blame(&p.LinkRate).errorf("want 64kbit or more")
	}
	var total uint64
	for i := range p.Classes {
		c := &p.Classes[i]
		if total += c.size(); len(c.Addresses) > 0 && len(c.Ports) > 0 {
			total += c.size()
		}
		switch {
		case len(c.Addresses)+len(c.Ports)+len(c.DSCP) == 0 && c.Protocol == "":
			return l.blame(&c.Priority).errorf("the class selects nothing: give it addresses, ports, dscp or a protocol")
		case len(c.Ports) > 0 && strings.HasPrefix(c.Protocol, "icmp"):
			return l.blame(&c.Protocol).errorf("has no ports")
		case total > maxStandingClasses:
			return l.blame(&c.Priority).errorf("the classes up to here come to more than %d combinations of address, port and dscp", maxStandingClasses)
		}
	}
	return nil
}

func (l *loader) checkQueues(cfg *Config) error {
	if cfg.SDN == nil {
		return nil
	}
	for i := range cfg.SDN.Queues {
		q := &cfg.SDN.Queues[i]
		switch {
		case slices.ContainsFunc(cfg.SDN.Queues[:i], func(o Queue) bool { return o.Interface == q.Interface }):
			return l.blame(&q.Interface).errorf("is listed twice")
		case q.Rate == 0 && q.ReceiveRate == 0:
			return l.blame(&q.Interface).errorf("needs a rate")
		case q.ReceiveRate != 0 && (cfg.Gateway == nil || cfg.Gateway.Uplink != q.Interface):
			return l.blame(&q.ReceiveRate).errorf("is only for gateway.uplink: a mesh link is queued by the router that sends")
		}
	}
	return nil
}

package config

import (
	"errors"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// value reads the argument that the field's type calls for.
func (p *confParser) value(f field) (err error) {
	switch dst := f.ptr().(type) {
	case *netip.Prefix:
		*dst, err = p.network(false)
	case *string:
		if f.tag.Get("oneof") == "" {
			*dst, err = p.quoted()
		} else {
			err = p.scalar(f)
		}
	default:
		err = p.scalar(f)
	}
	p.origins[f.ptr()] = p.stmt
	return p.fault(f.explain(err))
}

func (p *confParser) scalar(f field) error {
	t, err := p.argument()
	if err != nil {
		return err
	}
	text := strings.ToLower(t.text)
	if d, ok := f.ptr().(*time.Duration); ok {
		*d, err = parseSeconds(text)
		return err
	}
	if n, err := parseCInteger(text); err == nil && !f.value.CanFloat() {
		text = strconv.FormatUint(n, 10)
		if b, ok := f.ptr().(*bool); ok {
			*b = n != 0
			return nil
		}
	}
	return setScalar(f.value, text)
}

// parseCInteger reads 0x10 and 020 as 16, as olsrd does.
func parseCInteger(text string) (uint64, error) {
	n, err := strconv.ParseUint(text, 0, 32)
	if err != nil {
		return 0, errors.New("want a whole number below 4294967296")
	}
	return n, nil
}

func (p *confParser) integer() (uint64, error) {
	t, err := p.argument()
	if err != nil {
		return 0, err
	}
	n, err := parseCInteger(t.text)
	return n, p.fault(err)
}

func (p *confParser) quoted() (string, error) {
	if p.peek().kind != tokenString {
		return "", p.stmt.errorf("want text in double quotes")
	}
	t, err := p.argument()
	return t.text, err
}

func (p *confParser) address() (netip.Addr, error) {
	t, err := p.argument()
	if err != nil {
		return netip.Addr{}, err
	}
	addr, err := netip.ParseAddr(t.text)
	if err != nil || addr.Zone() != "" {
		return addr, p.stmt.errorf("want an IP address")
	}
	return addr, nil
}

// network reads an address, then a netmask or a length with or without a slash.
// Unless one is needed, an address alone stands for itself.
func (p *confParser) network(needLength bool) (netip.Prefix, error) {
	addr, err := p.address()
	if err != nil {
		return netip.Prefix{}, err
	}
	slash := p.peek().is("/")
	if slash {
		p.next()
	}
	switch next := p.peek(); {
	case next.kind == tokenAddress && addr.Is4():
		return p.netmask(addr)
	case next.kind == tokenNumber:
		bits, err := p.integer()
		if err == nil && bits > uint64(addr.BitLen()) {
			err = p.stmt.errorf("want a prefix length of 0 to %d", addr.BitLen())
		}
		return netip.PrefixFrom(addr, int(bits)), err
	case needLength || slash:
		return netip.Prefix{}, p.stmt.errorf("a netmask or prefix length is missing")
	}
	return netip.PrefixFrom(addr, addr.BitLen()), nil
}

func (p *confParser) netmask(addr netip.Addr) (netip.Prefix, error) {
	mask, err := p.address()
	if err != nil {
		return netip.Prefix{}, err
	}
	ones, bits := net.IPMask(mask.AsSlice()).Size()
	if bits != addr.BitLen() {
		return netip.Prefix{}, p.stmt.errorf("%s is not a netmask", mask)
	}
	return netip.PrefixFrom(addr, ones), nil
}

func (p *confParser) ipVersion(field) error {
	n, err := p.integer()
	if err == nil && n != 4 && n != 6 {
		return p.stmt.errorf("want 4 or 6")
	}
	p.draft.IPv6 = n == 6
	return err
}

// protocol maps RtProto as olsrd does. The kernel's number 1 is for ICMP redirects.
func (p *confParser) protocol(f field) error {
	err := p.value(f)
	switch r := &p.draft.Routes; r.Protocol {
	case 0:
		r.Protocol = protocolBoot
	case 1:
		r.Protocol = 0
	}
	return err
}

func (p *confParser) table(f field) error {
	if strings.EqualFold(p.peek().text, "auto") {
		p.next()
		f.value.SetZero()
		return nil
	}
	err := p.value(f)
	// A mesh that works with such a number has rules for the table that olsrd really fills.
	if n := f.value.Uint(); err == nil && n > math.MaxUint8 {
		f.value.SetUint(n & math.MaxUint8)
		p.warnf(p.stmt.Pos, "%s: read as %d, since olsrd keeps only 8 bits; YAML allows larger tables", p.stmt, f.value.Uint())
	}
	return err
}

func (p *confParser) milliseconds(f field) error {
	n, err := p.integer()
	f.value.SetInt(int64(time.Duration(n) * time.Millisecond))
	p.origins[f.ptr()] = p.stmt
	return err
}

func (p *confParser) speeds(field) error {
	sgw := &p.draft.SmartGateway
	for _, speed := range []*Rate{&sgw.SpeedUp, &sgw.SpeedDown} {
		n, err := p.integer()
		if err != nil {
			return err
		}
		*speed = Rate(n) * Kbit
		p.origins[speed] = p.stmt
	}
	return nil
}

func (p *confParser) egressInterfaces(f field) error {
	list := &p.draft.SmartGateway.EgressInterfaces
	for p.peek().kind == tokenString {
		for name := range strings.FieldsSeq(p.next().text) {
			// As in olsrd, one that is named again goes last.
			*list = append(slices.DeleteFunc(*list, func(old string) bool { return old == name }), name)
			if len(*list) > maxEgress {
				return p.stmt.errorf("more than %d interfaces", maxEgress)
			}
		}
	}
	p.origins[f.ptr()] = p.stmt
	return nil
}

// mode is exact about letter case, or "Ether" would stop relaying where olsrd relays.
func (p *confParser) mode(f field) error {
	t, err := p.argument()
	if err != nil {
		return err
	}
	if _, known := modes[t.text]; !known {
		p.warnf(p.stmt.Pos, `%s: read as "mesh", as in olsrd; the other modes are "ether", "silent" and "isolated"`, p.stmt)
		t.text = "mesh"
	}
	f.value.SetString(t.text)
	p.origins[f.ptr()] = p.stmt
	return nil
}

func (p *confParser) multiplier(f field) error {
	neighbor, err := p.argument()
	if err != nil {
		return err
	}
	factor, err := p.argument()
	if err != nil {
		return err
	}
	m, err := parseMultiplier(neighbor.text, factor.text)
	if err != nil {
		return p.fault(err)
	}
	return p.addMultiplier(f.ptr().(*[]Multiplier), m, p.stmt, p.inDefaults)
}

func parseMultiplier(neighbor, factor string) (m Multiplier, err error) {
	if !strings.EqualFold(neighbor, "default") {
		if m.Neighbor, err = netip.ParseAddr(neighbor); err != nil {
			return m, errors.New(`want a neighbour's address or "default"`)
		}
	}
	if m.Factor, err = strconv.ParseFloat(factor, 64); err != nil || math.IsNaN(m.Factor) {
		return m, errors.New("want a factor of 0 to 1")
	}
	return m, nil
}

func (p *confParser) ipcNetwork(field) error {
	network, err := p.network(p.stmt.name == "Net")
	inert := &p.draft.Inert
	inert.IPCAllowed = append(inert.IPCAllowed, network)
	return err
}

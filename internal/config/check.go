package config

import (
	"cmp"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"
)

// shortestInterval keeps a mistyped timer from flooding the mesh.
const shortestInterval = 10 * time.Millisecond

// finish merges the defaults into a draft and checks it as a whole.
func (l *loader) finish(d *draft) (*Instance, error) {
	in := d.Instance
	if !in.SmartGateway.Enabled && in.Routes.TunnelTable != 0 {
		l.warnAt(&in.Routes.TunnelTable, "has no effect without SmartGateway")
	}
	in.resolveAuto()
	l.dropOtherFamily(in)
	for _, check := range []func(*Instance) error{l.checkFields, l.checkAddresses, l.checkProtocol, l.checkRules, l.checkHNAFilter} {
		if err := check(in); err != nil {
			return nil, err
		}
	}
	if err := l.finishInterfaces(d); err != nil {
		return nil, err
	}
	l.warnUnsupported(in)
	return in, nil
}

func (l *loader) checkFields(in *Instance) error {
	return l.checkTags(reflect.ValueOf(in).Elem())
}

// checkTags holds every field under v that was set against its tags.
func (l *loader) checkTags(v reflect.Value) error {
	switch {
	case v.Kind() == reflect.Pointer && !v.IsNil():
		return l.checkTags(v.Elem())
	case v.Kind() == reflect.Slice:
		for i := range v.Len() {
			if err := l.checkTags(v.Index(i)); err != nil {
				return err
			}
		}
	case isSection(v.Type()):
		for f := range fields(v) {
			if o, set := l.origins[f.ptr()]; set {
				if err := f.checkTags(); err != nil {
					return o.errorf("%v", err)
				}
			}
			if err := l.checkTags(f.value); err != nil {
				return err
			}
		}
	}
	return nil
}

// dropOtherFamily removes HNAs that were read before the family changed.
func (l *loader) dropOtherFamily(in *Instance) {
	in.HNA = slices.DeleteFunc(in.HNA, func(p netip.Prefix) bool {
		other := p.Addr().Is6() != in.IPv6
		if other {
			l.warnAt(p, "not announced: this is IPv"+ipVersionName(in.IPv6))
		}
		return other
	})
}

// checkFamily also clears an all-zero address, which is olsrd's "not set".
func (l *loader) checkFamily(addr *netip.Addr, ipv6 bool) error {
	if addr.IsUnspecified() {
		*addr = netip.Addr{}
	}
	if addr.IsValid() && addr.Is6() != ipv6 {
		return l.blame(addr, *addr).errorf("want an IPv%s address", ipVersionName(ipv6))
	}
	return nil
}

func (l *loader) checkIPv6Prefix(p *netip.Prefix) error {
	if p.Bits() == 0 {
		*p = netip.Prefix{}
	}
	if p.Addr().Is4() {
		return l.blame(p).errorf("want an IPv6 prefix")
	}
	return nil
}

func (l *loader) checkAddresses(in *Instance) error {
	if in.IPv6 && in.Routes.SourceIP {
		return l.blame(&in.Routes.SourceIP).errorf("works only with IPv4")
	}
	if in.MainAddr.IsMulticast() {
		return l.blame(&in.MainAddr).errorf("want a unicast address")
	}
	return cmp.Or(l.checkFamily(&in.MainAddr, in.IPv6), l.checkIPv6Prefix(&in.SmartGateway.Prefix))
}

func (l *loader) within(value *float64, low, high float64) error {
	if *value < low || *value > high {
		return l.blame(value).errorf("want %v to %v", low, high)
	}
	return nil
}

// checkProtocol, like olsrd, checks the parameters of a mechanism only if it is on.
func (l *loader) checkProtocol(in *Instance) error {
	h, lq, threshold := &in.Hysteresis, &in.LinkQuality, &in.SmartGateway.Threshold
	switch {
	case in.ProbeInterval != 0 && in.ProbeInterval < shortestInterval:
		return l.blame(&in.ProbeInterval).errorf("want at least %v, or off", shortestInterval)
	case in.TOS&3 != 0:
		return l.blame(&in.TOS).errorf("the two lowest bits are for ECN; want a multiple of 4")
	case *threshold != 0 && (*threshold < 10 || *threshold > 100):
		return l.blame(threshold).errorf("want 0, or 10 to 100")
	case h.Enabled && lq.Level != 0:
		return l.blame(&h.Enabled).errorf("hysteresis needs link quality level 0")
	case h.Enabled && h.High <= h.Low:
		return l.blame(&h.High, &h.Low).errorf("the high threshold, %v, must be above the low one, %v", h.High, h.Low)
	case h.Enabled:
		return cmp.Or(l.within(&h.Scaling, 0, 1), l.within(&h.High, 0, 1), l.within(&h.Low, 0, 1))
	case lq.Level != 0:
		return cmp.Or(l.within(&lq.Aging, 0.01, 1), l.within(&in.NATThreshold, 0.1, 1))
	}
	return nil
}

// checkRules wants the policy rules in olsrd's order, and none for the kernel's own tables.
func (l *loader) checkRules(in *Instance) error {
	r := &in.Routes
	previous := new(NoRule)
	for _, rule := range []struct {
		priority *Priority
		table    *uint32
	}{
		{&r.Priority, &r.Table},
		{&r.DefaultOLSRPriority, &r.DefaultTable},
		{&r.TunnelPriority, &r.TunnelTable},
		{&r.DefaultPriority, &r.DefaultTable},
	} {
		switch {
		case *rule.priority == NoRule:
			continue
		case *rule.priority <= *previous:
			return l.blame(rule.priority, previous).errorf("the rule's priority, %d, must be above that of the rule before it, %d", *rule.priority, *previous)
		case *rule.table >= 253 && *rule.table <= 255:
			return l.blame(rule.priority, rule.table).errorf("table %d is the kernel's own and takes no rule; choose another table, or the priority none", *rule.table)
		}
		previous = rule.priority
	}
	return nil
}

func (l *loader) finishInterfaces(d *draft) error {
	if err := l.checkInterface(d.Instance, &d.InterfaceDefaults); err != nil {
		return err
	}
	d.Interfaces = slices.Grow(d.Interfaces, len(d.interfaces))
	for _, iface := range d.interfaces {
		if err := l.checkTags(reflect.ValueOf(iface)); err != nil {
			return err
		}
		l.inherit(iface, &d.InterfaceDefaults)
		if err := cmp.Or(l.checkInterface(d.Instance, iface), l.checkValidities(d.Instance, iface)); err != nil {
			return err
		}
		const longestName = 15 // IFNAMSIZ, less the NUL
		if len(iface.Name) > longestName || strings.ContainsAny(iface.Name, " \t/") {
			l.warnf(iface.Pos, "no Linux interface can be named %q, so it will never be used", clip(iface.Name))
		}
		d.Interfaces = append(d.Interfaces, *iface)
	}
	switch {
	case len(d.Interfaces) > 0:
	case !d.AllowNoInterfaces:
		return l.blame(&d.AllowNoInterfaces).errorf("no interface is configured")
	default:
		l.warnf(d.pos, "no interface is configured for IPv%s: nothing is routed until one is added", ipVersionName(d.IPv6))
	}
	return nil
}

func (i *Interface) timers() []*Timer { return []*Timer{&i.Hello, &i.TC, &i.MID, &i.HNA} }

func (l *loader) checkInterface(in *Instance, iface *Interface) error {
	for _, t := range iface.timers() {
		if t.Interval < shortestInterval {
			return l.blame(&t.Interval).errorf("want an interval of at least %v", shortestInterval)
		}
	}
	for i := range iface.Multipliers {
		if err := l.checkFamily(&iface.Multipliers[i].Neighbor, in.IPv6); err != nil {
			return err
		}
	}
	if !iface.IPv6Multicast.Is6() || iface.IPv6Multicast.IsUnspecified() {
		return l.blame(&iface.IPv6Multicast).errorf("want an IPv6 address")
	}
	if !iface.AutoDetectChanges {
		l.warnAt(&iface.AutoDetectChanges, "ignored: changes of an interface are always followed")
	}
	return cmp.Or(
		l.checkFamily(&iface.IPv4Broadcast, false),
		l.checkFamily(&iface.IPv4Source, false),
		l.checkIPv6Prefix(&iface.IPv6Source),
	)
}

// checkValidities spares InterfaceDefaults, as olsrd does: each interface may mend them.
func (l *loader) checkValidities(in *Instance, iface *Interface) error {
	for _, t := range iface.timers() {
		if t.Interval > t.Validity {
			return l.blame(&t.Validity, &t.Interval).errorf(
				"on %q the interval, %v, is longer than the validity, %v", clip(iface.Name), t.Interval, t.Validity)
		}
	}
	const leastRatio = 128
	if in.MinTCValidity > 0 && iface.TC.Validity/iface.TC.Interval < leastRatio {
		return l.blame(&in.MinTCValidity).errorf(
			"needs a TC validity of at least %d TC intervals, which %q lacks", leastRatio, clip(iface.Name))
	}
	return nil
}

// warnUnsupported names each setting that asks for something that is not done.
func (l *loader) warnUnsupported(in *Instance) {
	inert, sgw := &in.Inert, &in.SmartGateway
	for _, w := range []struct {
		asked bool
		field any
		text  string
	}{
		{true, &inert.PollRate, "not needed: packets are handled as they arrive, so nothing is lost"},
		{true, &inert.NICPollInterval, "not needed: the kernel reports changes at once, so nothing is lost"},
		{inert.ClearScreen, &inert.ClearScreen, "ignored: no tables are drawn on the terminal; ask txtinfo for them"},
		{inert.UseNIIT, &inert.UseNIIT, "not supported: IPv4 is not routed over niit devices"},
		{inert.IPCConnections > 0, &inert.IPCConnections, "not supported: olsrd's old GUI cannot connect on port 1212"},
		{in.Routes.DeleteGateways, &in.Routes.DeleteGateways, "ignored, as in olsrd: others' default routes stay"},
		{sgw.UseCount > 1, &sgw.UseCount, "multi-gateway mode is not supported: one gateway is used at a time, " +
			"and the egress interfaces and file, the policy routing script and the status file are ignored"},
		{sgw.Enabled && sgw.Uplink != "both" && sgw.Uplink != "ipv"+ipVersionName(in.IPv6), &sgw.Uplink,
			"ignored, as in olsrd: a router is a gateway whenever it announces a default route"},
	} {
		if w.asked {
			l.warnAt(w.field, w.text)
		}
	}
	if sgw.UseCount > 1 {
		return
	}
	for _, field := range []any{
		&sgw.TakeDownPercentage, &sgw.InstanceID, &sgw.PolicyRoutingScript, &sgw.EgressInterfaces,
		&sgw.EgressFile, &sgw.EgressFilePeriod, &sgw.StatusFile, &sgw.TablesOffset, &sgw.RulesOffset,
	} {
		l.warnAt(field, "ignored: it belongs to multi-gateway mode, which is off")
	}
}

package inspect

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/internal/trace"
	"github.com/olsdn/olsdn/sdn/api"
)

var protocolNames = map[uint8]string{0: "any", rule.ProtoTCP: "tcp", rule.ProtoUDP: "udp"}

// FlowCells returns a flow's source, destination and protocol, as trace takes them.
func FlowCells(k api.FlowKey) []string {
	end := func(addr netip.Addr, port uint16) string {
		if port == 0 {
			return addr.String()
		}
		return netip.AddrPortFrom(addr, port).String()
	}
	return []string{end(k.Src, k.SrcPort), end(k.Dst, k.DstPort), cmp.Or(protocolNames[k.Proto], strconv.Itoa(int(k.Proto)))}
}

// ParseRouter reads an address, or one of the Names, whole or up to its first dot.
func (p Printer) ParseRouter(text string) (netip.Addr, error) {
	if addr, err := netip.ParseAddr(text); err == nil && addr.Zone() == "" {
		return addr.Unmap(), nil
	}
	var found []netip.Addr
	for addr, name := range p.Names {
		if short, _, _ := strings.Cut(name, "."); text != "" && (strings.EqualFold(name, text) || strings.EqualFold(short, text)) {
			found = append(found, addr)
		}
	}
	switch slices.SortFunc(found, netip.Addr.Compare); len(found) {
	case 0:
		return netip.Addr{}, Exitf(Usage, "%.60q is neither an address, such as 10.0.0.7, nor a router's name that is known here", text)
	case 1:
		return found[0], nil
	}
	return netip.Addr{}, Exitf(Usage, "%.60q names several addresses: give one of %v", text, found)
}

func (p Printer) parseEnd(text string) (netip.Addr, uint16, error) {
	addr, err := p.ParseRouter(text)
	colon := strings.LastIndexByte(text, ':')
	if err == nil || colon < 0 {
		return addr, 0, err
	}
	port, err := strconv.ParseUint(text[colon+1:], 10, 16)
	if err != nil {
		return addr, 0, Exitf(Usage, "%.60q is not an address with a port up to 65535, such as 10.0.0.7:443 or [fd00::7]:443", text)
	}
	addr, err = p.ParseRouter(strings.Trim(text[:colon], "[]"))
	return addr, uint16(port), err
}

// ParseTrace reads a trace's arguments. With a port and no protocol, that is TCP.
func (p Printer) ParseTrace(src, dst, proto, at string) (key api.FlowKey, start netip.Addr, err error) {
	var errs [3]error
	key.Src, key.SrcPort, errs[0] = p.parseEnd(src)
	key.Dst, key.DstPort, errs[1] = p.parseEnd(dst)
	if at != "" {
		start, errs[2] = p.ParseRouter(at)
	}
	hasPort := key.SrcPort|key.DstPort != 0
	switch proto = strings.ToLower(proto); {
	case cmp.Or(errs[:]...) != nil:
		err = cmp.Or(errs[:]...)
	case key.Src.Is4() != key.Dst.Is4():
		err = Exitf(Usage, "%v and %v are not of one address family", key.Src, key.Dst)
	case key.Dst.IsMulticast():
		err = Exitf(Usage, "%v is a multicast group: \"olsdn flow show\" gives a stream's tree", key.Dst)
	case proto == "tcp", proto == "" && hasPort:
		key.Proto = rule.ProtoTCP
	case proto == "udp":
		key.Proto = rule.ProtoUDP
	case hasPort || proto != "" && proto != "any" && proto != "icmp":
		err = Exitf(Usage, "--proto: %.20q is not tcp or udp, or with no ports icmp or any", proto)
	}
	return key, start, err
}

// Trace prints a packet's way, and then a note if there is one.
func (p Printer) Trace(t trace.Trace, note string) error {
	var verdict error
	if !t.Arrives {
		verdict = Exitf(BadNews, "the packet would not arrive")
	}
	for i, h := range t.Hops {
		t.Hops[i].Name = cmp.Or(h.Name, p.Names[h.Router])
	}
	if p.JSON {
		return cmp.Or(p.Encode(t), verdict)
	}
	ends := FlowCells(t.Key)
	p.Say("", "%s > %s %s", ends[0], ends[1], when(t.Key.Proto != 0, ends[2]))
	for i, h := range t.Hops {
		p.hop(i+1, h)
	}
	p.Say("", "%s", t.Outcome)
	if len(t.Siblings) > 0 {
		p.Say("", "Each running connection has a way of its own. Trace one by its ports:")
	}
	for _, k := range t.Siblings {
		p.Say("    ", "%s", strings.Join(FlowCells(k)[:2], " "))
	}
	if note != "" {
		p.Say("", "%s", note)
	}
	return verdict
}

func (p Printer) hop(n int, h trace.Hop) {
	const indent = "    "
	p.Say(fmt.Sprintf("%2d  ", n), "%v %s %s %s", h.Router, when(h.Name != "", "("+Clean(h.Name)+")"),
		when(h.Tunnel != 0, "[in tunnel]"), when(!h.Asked, "[predicted]"))
	for _, why := range h.Why {
		p.Say(indent, "%s", why)
	}
	if len(h.Ties) > 0 {
		p.Say(indent, "The way by %s costs the same, and it may take that.", strings.Trim(fmt.Sprint(h.Ties), "[]"))
	}
	for _, d := range h.Decisions {
		for _, r := range d.Rules {
			if p.Rules {
				p.Say(indent, "%s", r)
			}
		}
	}
}

package doctor

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/google/nftables"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/olsr"
)

// A firewall is found by what it does, since no reading of its rules can be
// complete. The chains are read only to word the fix.

// chain is a base chain of nftables that OLSR's packets pass, and that could drop them.
type chain struct {
	name   string // family, table and chain, as nft takes them
	output bool
}

func readChains(ipv6 bool) (found []chain) {
	families := map[nftables.TableFamily]string{nftables.TableFamilyINet: "inet", nftables.TableFamilyIPv4: "ip"}
	if ipv6 {
		families = map[nftables.TableFamily]string{nftables.TableFamilyINet: "inet", nftables.TableFamilyIPv6: "ip6"}
	}
	var c nftables.Conn
	all, _ := c.ListChains() // without nftables, the fix is for iptables
	for _, ch := range all {
		family := families[ch.Table.Family]
		if family == "" || ch.Hooknum == nil || *ch.Hooknum == *nftables.ChainHookForward || ch.Type != nftables.ChainTypeFilter ||
			strings.HasPrefix(ch.Table.Name, "olsdn") {
			continue
		}
		rules, err := c.GetRules(ch.Table, ch)
		if err != nil || len(rules) > 0 || ch.Policy != nil && *ch.Policy == nftables.ChainPolicyDrop {
			output := *ch.Hooknum == *nftables.ChainHookOutput || *ch.Hooknum == *nftables.ChainHookPostrouting
			found = append(found, chain{family + " " + shellWord(ch.Table.Name) + " " + shellWord(ch.Name), output})
		}
	}
	return found
}

func (e *evidence) firewall() (found []Finding) {
	for _, in := range e.after.Interfaces {
		if unheard := e.unheard(in.Name); len(unheard) > 0 {
			found = append(found, e.blocked(in, false, fmt.Sprintf(
				"OLSR packets from %s arrive on %s, but olsdnd does not get them: a firewall drops UDP port %d. "+
					"If there is none, the cause is rp_filter, or another key in the secure plugin.", addrsText(unheard), in.Name, e.after.Port)))
		}
		if e.cannotSend(in.Name) {
			found = append(found, e.blocked(in, true, fmt.Sprintf("A firewall refuses what olsdnd sends to UDP port %d on %s.", e.after.Port, in.Name)))
		}
	}
	return found
}

// unheard returns the senders whose HELLOs were on the wire, and left no trace in the daemon.
func (e *evidence) unheard(iface string) (senders []netip.Addr) {
	w := e.wires[iface]
	if w == nil {
		return nil
	}
	for addr, s := range w.senders {
		if s.hellos > 0 && !e.isOwn(addr) && !e.heard(iface, addr) && !slices.ContainsFunc(e.troubles(""), func(t control.Trouble) bool {
			return t.Neighbor == addr || t.Kind == string(olsr.EventTableFull)
		}) {
			senders = append(senders, addr)
		}
	}
	return senders
}

func (e *evidence) cannotSend(iface string) bool {
	return slices.ContainsFunc(e.troubles(""), func(t control.Trouble) bool {
		return t.Interface == iface && !t.Neighbor.IsValid() && strings.Contains(t.Detail, unix.EPERM.Error())
	})
}

func (e *evidence) blocked(in control.Interface, output bool, problem string) Finding {
	f := Finding{Problem: problem, Fix: "Let the port through, and add the same to the firewall's saved rules. On OpenWrt, put " + in.Device + " in a zone that accepts it."}
	match, iptables := "iifname", "iptables -I INPUT -i"
	if output {
		match, iptables = "oifname", "iptables -I OUTPUT -o"
	}
	for _, c := range e.chains {
		if c.output == output {
			f.Commands = append(f.Commands, fmt.Sprintf("nft insert rule %s %s %s udp dport %d accept", c.name, match, shellWord(in.Device), e.after.Port))
		}
	}
	if e.after.IPv6 {
		iptables = strings.Replace(iptables, "ip", "ip6", 1)
	}
	if len(f.Commands) == 0 {
		f.Commands = []string{fmt.Sprintf("%s %s -p udp --dport %d -j ACCEPT", iptables, shellWord(in.Device), e.after.Port)}
	}
	return f
}

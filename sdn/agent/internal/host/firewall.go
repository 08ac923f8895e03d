package host

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/internal/nft"
	"github.com/olsdn/olsdn/internal/rule"
)

// Firewall says how the admin's rules would miss a mesh device's packets once
// the switch has it.
type Firewall struct {
	// Naming lists the chains and policy rules that name the device, where none
	// in the same table names its stand-in.
	Naming []string
	// Forwarding lists the chains that filter forwarded packets.
	Forwarding []string
	// Legacy says that iptables-legacy has tables, which cannot be read here.
	Legacy bool
}

// ReadFirewall looks through nftables, which holds iptables-nft's rules too, and
// the policy rules. What it cannot read, it skips.
func ReadFirewall(d Device, family rule.Family) (f Firewall) {
	standIn := Device{Name: StandInName(d.Name)}
	if link, err := netlink.LinkByName(standIn.Name); err == nil {
		standIn.Index = link.Attrs().Index
	}
	otherFamily := rule.Pick(family, nftables.TableFamilyIPv6, nftables.TableFamilyIPv4)
	var c nftables.Conn
	chains, _ := c.ListChains()
	naming, mended := map[nftables.Table][]string{}, map[nftables.Table]bool{}
	for _, chain := range chains {
		if slices.Contains([]string{tableName, QueueTable, multicastTable}, chain.Table.Name) || chain.Table.Family == nftables.TableFamilyBridge {
			continue
		}
		name := fmt.Sprintf("table %s chain %s", chain.Table.Name, chain.Name)
		rules, _ := c.GetRules(chain.Table, chain)
		if chain.Table.Family != otherFamily && filtersForwarding(chain, len(rules)) {
			f.Forwarding = append(f.Forwarding, name)
		}
		names := func(d Device) bool {
			return slices.ContainsFunc(rules, func(r *nftables.Rule) bool { return namesDevice(&c, chain.Table, r.Exprs, d) })
		}
		if names(d) {
			naming[*chain.Table] = append(naming[*chain.Table], name)
		}
		mended[*chain.Table] = mended[*chain.Table] || names(standIn)
	}
	for table, names := range naming {
		if !mended[table] {
			f.Naming = append(f.Naming, names...)
		}
	}
	slices.Sort(f.Naming)
	f.Naming = append(f.Naming, policyRulesNaming(d.Name, family)...)
	legacy, _ := os.ReadFile(rule.Pick(family, "/proc/net/ip_tables_names", "/proc/net/ip6_tables_names"))
	f.Legacy = len(legacy) > 0
	return f
}

func filtersForwarding(chain *nftables.Chain, rules int) bool {
	if chain.Hooknum == nil || *chain.Hooknum != *nftables.ChainHookForward {
		return false
	}
	return rules > 0 || chain.Policy != nil && *chain.Policy == nftables.ChainPolicyDrop
}

func policyRulesNaming(device string, family rule.Family) (found []string) {
	rules, _ := kernel.ListRules(netlinkFamily(family))
	for _, r := range rules {
		twin := func(o netlink.Rule) bool { return o.IifName == StandInName(device) && o.Table == r.Table }
		if r.IifName == device && !slices.ContainsFunc(rules, twin) {
			found = append(found, fmt.Sprintf("ip rule %d", r.Priority))
		}
	}
	return found
}

// namesDevice looks for a load of the interface, and then a test that d passes.
func namesDevice(c *nftables.Conn, table *nftables.Table, exprs []expr.Any, d Device) bool {
	for i := 1; i < len(exprs); i++ {
		load, ok := exprs[i-1].(*expr.Meta)
		if !ok {
			continue
		}
		var value []byte
		switch load.Key {
		case expr.MetaKeyIIFNAME, expr.MetaKeyOIFNAME:
			value = nft.DeviceName(d.Name)
		case expr.MetaKeyIIF, expr.MetaKeyOIF:
			value = binary.NativeEndian.AppendUint32(nil, uint32(d.Index))
		default:
			continue
		}
		// A name with a wildcard is compared as a prefix.
		if slices.ContainsFunc(operands(c, table, exprs[i]), func(o []byte) bool { return len(o) > 0 && bytes.HasPrefix(value, o) }) {
			return true
		}
	}
	return false
}

func operands(c *nftables.Conn, table *nftables.Table, test expr.Any) (values [][]byte) {
	switch test := test.(type) {
	case *expr.Cmp:
		return [][]byte{test.Data}
	case *expr.Lookup:
		elements, _ := c.GetSetElements(&nftables.Set{Table: table, Name: test.SetName})
		for _, e := range elements {
			values = append(values, e.Key)
		}
	}
	return values
}

package lab

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

const (
	lanName    = "lan0"
	uplinkName = "wan0"
	hostIface  = "eth0"
)

// connectEdges builds what lies outside the mesh: HNAs, clients, controllers and uplinks.
func (l *Lab) connectEdges() error {
	if internet := l.byName[Internet]; internet != nil {
		if _, err := internet.raise("lo", 0, l.both(hostPrefix(InternetAddr), hostPrefix(InternetAddr6))...); err != nil {
			return err
		}
	}
	for _, n := range l.routers {
		for _, connect := range []func() error{n.addHNAHosts, n.connectClients, n.connectControllers, n.connectUplink} {
			if err := connect(); err != nil {
				return err
			}
		}
	}
	return nil
}

// hnaHosts returns an address in each of the HNAs that the scenario lists.
func (n *Node) hnaHosts() []netip.Addr {
	var hosts []netip.Addr
	for _, prefix := range n.HNA[:min(len(n.Router.HNA), len(n.HNA))] {
		switch {
		case prefix.IsSingleIP():
			hosts = append(hosts, prefix.Addr())
		case prefix.Bits() > 0:
			hosts = append(hosts, prefix.Addr().Next())
		}
	}
	return hosts
}

func (n *Node) addHNAHosts() error {
	for _, host := range n.hnaHosts() {
		if _, err := n.raise("lo", 0, hostPrefix(host)); err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) connectClients() error {
	if len(n.clients) == 0 {
		return nil
	}
	bridge, err := n.addBridge(lanName)
	if err != nil {
		return err
	}
	if _, err := n.raise(lanName, 0, n.lanAddrs(1)...); err != nil {
		return err
	}
	for i, client := range n.clients {
		name := fmt.Sprint("lanport", i)
		if err := client.connectHost(name, n.lanAddrs(1)); err != nil {
			return err
		}
		port, err := n.raise(name, 0)
		if err != nil {
			return err
		}
		if err := n.enslave(port, bridge); err != nil {
			return err
		}
	}
	return n.settle(lanName)
}

// settle makes the kernel note an interface's new carrier now, not a second later.
func (n *Node) settle(iface string) error {
	_, err := n.Netlink.LinkByName(iface)
	return err
}

// connectHost cables a host to the interface port of its router, which stays down.
func (n *Node) connectHost(port string, via []netip.Prefix) error {
	if err := addVeth(n.Via, port, n, hostIface, nil); err != nil {
		return err
	}
	link, err := n.raise(hostIface, 0, n.hostAddrs...)
	if err != nil {
		return err
	}
	return n.addDefaultRoutes(link, via)
}

// connectControllers uses link-local next hops, so that the router gains no address that the mesh cannot reach.
func (n *Node) connectControllers() error {
	via := n.lab.both(prefixf("169.254.0.1/32"), prefixf("fe80::1/64"))
	for i, controller := range n.controllers {
		name := fmt.Sprint("ctl", i)
		if err := controller.connectHost(name, via); err != nil {
			return err
		}
		link, err := n.raise(name, 0, via...)
		if err != nil {
			return err
		}
		for _, prefix := range controller.hostAddrs {
			if err := n.addRoute(link, prefix, netip.Addr{}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (n *Node) uplinkAddrs(host int) []netip.Prefix {
	return n.lab.both(prefixf("100.64.%d.%d/24", n.number, host), prefixf("2001:db8:%d::%d/64", n.number, host))
}

// UplinkAddr is the address that the Internet host sees for flows through this gateway.
func (n *Node) UplinkAddr() netip.Addr {
	addrs := n.uplinkAddrs(2)
	return addrs[len(addrs)-1].Addr()
}

// providerPort is the Internet host's end of the gateway's uplink.
func (n *Node) providerPort() string { return fmt.Sprint("gw", n.number) }

func (n *Node) connectUplink() error {
	if n.Router.Uplink == nil {
		return nil
	}
	internet := n.lab.Node(Internet)
	if err := addVeth(internet, n.providerPort(), n, uplinkName, nil); err != nil {
		return err
	}
	if _, err := internet.raise(n.providerPort(), 0, n.uplinkAddrs(1)...); err != nil {
		return err
	}
	link, err := n.raise(uplinkName, 0, n.uplinkAddrs(2)...)
	if err != nil {
		return err
	}
	if rate := n.Router.Uplink.Rate; rate > 0 {
		if err := n.SetUplinkRate(rate); err != nil {
			return err
		}
	}
	if n.Router.Uplink.Routed {
		return nil
	}
	return errors.Join(n.addDefaultRoutes(link, n.uplinkAddrs(1)), n.masquerade())
}

// SetUplinkRate shapes a gateway's uplink, each way. 0 lifts the limit.
func (n *Node) SetUplinkRate(rate Rate) error {
	if err := n.shape(uplinkName, rate); err != nil {
		return err
	}
	return n.lab.Node(Internet).shape(n.providerPort(), rate)
}

func interfaceName(name string) []byte {
	return append([]byte(name), make([]byte, unix.IFNAMSIZ-len(name))...)
}

func (n *Node) masquerade() error {
	nft, err := n.nftables()
	if err != nil {
		return err
	}
	table := nft.AddTable(&nftables.Table{Family: nftables.TableFamilyINet, Name: "lab"})
	chain := nft.AddChain(&nftables.Chain{
		Table: table, Name: "nat", Type: nftables.ChainTypeNAT,
		Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource,
	})
	nft.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{
		&expr.Meta{Key: expr.MetaKeyOIFNAME, Register: 1},
		&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: interfaceName(uplinkName)},
		&expr.Masq{},
	}})
	if err := nft.Flush(); err != nil {
		return fmt.Errorf("%s: adding NAT: %w", n.Name, err)
	}
	return nil
}

// CutUplink silences a gateway's uplink, or restores it. Its carrier, address and route stay.
func (n *Node) CutUplink(cut bool) error {
	if n.Router.Uplink == nil {
		return fmt.Errorf("%s has no uplink", n.Name)
	}
	nft, err := n.lab.Node(Internet).nftables()
	if err != nil {
		return err
	}
	table := nft.AddTable(&nftables.Table{Family: nftables.TableFamilyINet, Name: n.providerPort()})
	nft.FlushTable(table)
	if !cut {
		return nft.Flush()
	}
	for name, side := range map[string]struct {
		hook *nftables.ChainHook
		key  expr.MetaKey
	}{"up": {nftables.ChainHookPrerouting, expr.MetaKeyIIFNAME}, "down": {nftables.ChainHookPostrouting, expr.MetaKeyOIFNAME}} {
		chain := nft.AddChain(&nftables.Chain{
			Table: table, Name: name, Type: nftables.ChainTypeFilter, Hooknum: side.hook, Priority: nftables.ChainPriorityFilter,
		})
		nft.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{
			&expr.Meta{Key: side.key, Register: 1},
			&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: interfaceName(n.providerPort())},
			&expr.Verdict{Kind: expr.VerdictDrop},
		}})
	}
	return nft.Flush()
}

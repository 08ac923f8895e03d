package host

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/nft"
	"github.com/olsdn/olsdn/internal/rule"
)

// The access networks stay with the kernel, whose multicast routing may be
// missing or a proxy's. So nftables copies a stream between them and a port of
// the switch, which copies it into the tunnels.
const (
	// MulticastPort is the kernel's side of that port.
	MulticastPort = "olsdn-mcast"
	// MulticastMTU lets any packet through.
	MulticastMTU = tunnelMTU

	multicastTable = tableName + "-multicast"
)

// Copy hands what Source sends to Group from one device to another.
type Copy struct {
	Source, Group netip.Addr
	From, To      Device
}

// Copier keeps copies in force. The zero Copier has not looked at the kernel yet.
type Copier struct {
	copies  []Copy
	written bool
	// members holds a socket for each group that is joined on a sender's device.
	// Otherwise a network card or a snooping bridge would keep the stream from us.
	members map[membership]int
}

type membership struct {
	group  netip.Addr
	device int
}

// AccessDevice returns the device on whose own network a host is.
func (l Links) AccessDevice(addr netip.Addr) (Device, error) {
	routes, err := netlink.RouteGet(addr.AsSlice())
	if err != nil {
		return Device{}, fmt.Errorf("no route: %w", err)
	}
	for _, link := range l {
		a := link.Attrs()
		if len(routes) == 0 || routes[0].LinkIndex != a.Index || routes[0].Gw != nil || routes[0].Type != unix.RTN_UNICAST {
			continue
		}
		if a.EncapType != "ether" || len(a.HardwareAddr) != len(rule.MAC{}) {
			return Device{}, fmt.Errorf("%s does not carry Ethernet", a.Name)
		}
		return Device{Name: a.Name, Index: a.Index, MAC: rule.MAC(a.HardwareAddr)}, nil
	}
	return Device{}, errors.New("it is not a host on a network of this router")
}

// RaiseMulticastPort readies the device that the switch has made.
func (l Links) RaiseMulticastPort() (Device, error) {
	link := l.find(MulticastPort)
	if link == nil {
		return Device{}, fmt.Errorf("the switch has not made %s", MulticastPort)
	}
	port := Device{Name: MulticastPort, Index: link.Attrs().Index}
	if link.Attrs().Flags&net.FlagUp != 0 {
		return port, nil
	}
	return port, errors.Join(setSysctl("ipv6", port.Name, "disable_ipv6", "1"), netlink.LinkSetUp(link))
}

// Damaged reports whether the table has gone, as when a firewall is reloaded.
func (c *Copier) Damaged() bool {
	if len(c.copies) == 0 || !c.written {
		return false
	}
	present, _ := multicastTables() // writing them again reports the error
	return len(present) == 0
}

// Set makes these the only copies, whichever process made the others.
func (c *Copier) Set(copies []Copy) error {
	if c.written && slices.Equal(c.copies, copies) && !c.Damaged() {
		return nil
	}
	err := writeCopies(copies)
	if c.copies, c.written = copies, err == nil; err != nil {
		err = fmt.Errorf("writing the nftables table %s, which needs the netdev family and its dup: %w", multicastTable, err)
	}
	return errors.Join(err, c.join())
}

func multicastTables() ([]*nftables.Table, error) {
	return nft.Tables(multicastTable, nftables.TableFamilyNetdev)
}

// writeCopies keeps the chains that are there. While one hook replaces another, a packet could meet both, or neither.
func writeCopies(copies []Copy) error {
	c := nft.NewBatch()
	if len(copies) == 0 {
		present, err := multicastTables()
		for _, table := range present {
			c.DelTable(table)
		}
		return errors.Join(err, c.Flush())
	}
	have, err := c.ListChainsOfTableFamily(nftables.TableFamilyNetdev)
	if err != nil {
		return err
	}
	table := c.AddTable(&nftables.Table{Name: multicastTable, Family: nftables.TableFamilyNetdev})
	c.FlushTable(table)
	chains := map[string]*nftables.Chain{}
	for _, chain := range have {
		switch {
		case chain.Table.Name != multicastTable:
		case slices.ContainsFunc(copies, func(o Copy) bool { return o.chain() == chain.Name }):
			chains[chain.Name] = chain
		default:
			c.DelChain(chain)
		}
	}
	for _, o := range copies {
		if chains[o.chain()] == nil {
			chains[o.chain()] = c.AddChain(o.hook(table))
		}
		nft.Add(c, chains[o.chain()], o.terms())
	}
	return c.Flush()
}

func (o Copy) chain() string { return fmt.Sprint("from_", o.From.Index) }

// hook comes after the admin's usual chains, so it does not copy what they drop.
func (o Copy) hook(table *nftables.Table) *nftables.Chain {
	const priority = 300
	policy := nftables.ChainPolicyAccept
	if o.From.Name == MulticastPort {
		policy = nftables.ChainPolicyDrop // the router itself has no use for what is copied
	}
	return &nftables.Chain{
		Table: table, Name: o.chain(), Device: o.From.Name, Type: nftables.ChainTypeFilter,
		Hooknum: nftables.ChainHookIngress, Priority: nftables.ChainPriorityRef(priority), Policy: &policy,
	}
}

func (o Copy) terms() []expr.Any {
	family := rule.FamilyOf(o.Group)
	both := append(o.Source.AsSlice(), o.Group.AsSlice()...)
	offset, size := rule.Pick[uint32](family, 12, 8), len(both)/2
	terms := nft.Meta(expr.MetaKeyPROTOCOL, short(family.EthType()))
	for addr := range slices.Chunk(both, size) {
		terms = append(terms,
			&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: offset, Len: uint32(size)}, &expr.Cmp{Register: 1, Data: addr})
		offset += uint32(size)
	}
	if o.To.MAC.Unicast() {
		terms = append(terms, &expr.Immediate{Register: 1, Data: o.To.MAC[:]},
			&expr.Payload{OperationType: expr.PayloadWrite, SourceRegister: 1, Base: expr.PayloadBaseLLHeader, Offset: 6, Len: 6})
	}
	return append(terms,
		&expr.Immediate{Register: 1, Data: binary.NativeEndian.AppendUint32(nil, uint32(o.To.Index))}, &expr.Dup{RegDev: 1, IsRegDevSet: true})
}

// join moves the memberships to the copies.
func (c *Copier) join() (err error) {
	before := c.members
	c.members = map[membership]int{}
	for _, o := range c.copies {
		m := membership{o.Group, o.From.Index}
		if _, done := c.members[m]; done || o.From.Name == MulticastPort {
			continue
		}
		if fd, held := before[m]; held {
			c.members[m] = fd
			delete(before, m)
		} else if fd, failure := m.open(); failure == nil {
			c.members[m] = fd
		} else {
			err = errors.Join(err, fmt.Errorf("joining %v on %s: %w", o.Group, o.From.Name, failure))
		}
	}
	for _, fd := range before {
		unix.Close(fd)
	}
	return err
}

// LeaveGroups ends the memberships, and leaves the copies to a successor.
func (c *Copier) LeaveGroups() {
	for _, fd := range c.members {
		unix.Close(fd)
	}
	*c = Copier{}
}

// open returns a socket that is a member. It has no port, so it is given no packet.
func (m membership) open() (int, error) {
	fd, err := unix.Socket(rule.Pick(rule.FamilyOf(m.group), unix.AF_INET, unix.AF_INET6), unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	if m.group.Is4() {
		err = unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: m.group.As4(), Ifindex: int32(m.device)})
	} else {
		err = unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: m.group.As16(), Interface: uint32(m.device)})
	}
	if err != nil {
		unix.Close(fd)
	}
	return fd, err
}

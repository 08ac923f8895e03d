package host

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/inet"
	"github.com/olsdn/olsdn/internal/nft"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
)

const tableName = "olsdn"

var deviceTable = &nftables.Table{Name: tableName, Family: nftables.TableFamilyNetdev}

// Filter is what the agent keeps in nftables, in tables of its own. The zero
// Filter has no table.
type Filter struct {
	Family rule.Family
	// Muted devices are ports of the userspace datapath, which only copies their
	// frames. Unless the kernel drops its own, each packet is handled twice.
	Muted []string
	// Tunnels are such ports too, of which the kernel must handle neither family.
	Tunnels []string
	// Deaf devices are stand-ins in an IPv6 mesh. They get copies of the IPv4
	// frames that the kernel has already handled on the mesh device.
	Deaf []string
	// Mesh lists the devices by which tunnels may arrive.
	Mesh []string
	// Senders lists who may send into which path.
	Senders []steer.Peer
	// MSS, if set, caps the TCP segment size of connections over Mesh, so that
	// a segment in a tunnel needs no second fragment.
	MSS uint16
}

// Equal reports whether two filters are the same.
func (f Filter) Equal(o Filter) bool {
	return f.Family == o.Family && slices.Equal(f.Muted, o.Muted) && slices.Equal(f.Deaf, o.Deaf) && slices.Equal(f.Tunnels, o.Tunnels) &&
		slices.Equal(f.Mesh, o.Mesh) && slices.Equal(f.Senders, o.Senders) && f.MSS == o.MSS
}

// Apply replaces the tables in one step.
func (f Filter) Apply() error {
	present, err := ourTables()
	if err != nil {
		return err
	}
	c := nft.NewBatch()
	for _, table := range present {
		c.DelTable(table)
	}
	if len(f.Muted) > 0 {
		f.mute(c)
	}
	if len(f.Mesh) > 0 {
		c.AddTable(f.ipTable())
		if err := f.guardTunnels(c); err != nil {
			return err
		}
		if f.MSS != 0 {
			f.clamp(c, "arriving", nftables.ChainHookPrerouting, expr.MetaKeyIIFNAME)
			f.clamp(c, "leaving", nftables.ChainHookPostrouting, expr.MetaKeyOIFNAME)
		}
	}
	if err := c.Flush(); err != nil {
		return fmt.Errorf("writing the nftables tables %q: %w", tableName, err)
	}
	return nil
}

// InForce reports whether the tables are still there. Reloading a firewall often flushes them.
func (f Filter) InForce() bool {
	present, err := ourTables()
	return err == nil && len(present) == min(len(f.Muted), 1)+min(len(f.Mesh), 1)*(1+len(f.otherIPTables()))
}

// HasFilter reports whether any of the tables is known to be there. With no
// switch, they make the router deaf. A firewall that was saved while SDN was on brings them back.
func HasFilter() bool {
	present, _ := ourTables() // whoever needs nftables reports its failure
	return len(present) > 0
}

func ourTables() ([]*nftables.Table, error) {
	return nft.Tables(tableName, deviceTable.Family, nftables.TableFamilyIPv4, nftables.TableFamilyIPv6)
}

func (f Filter) ipTable() *nftables.Table {
	return &nftables.Table{Name: tableName, Family: rule.Pick(f.Family, nftables.TableFamilyIPv4, nftables.TableFamilyIPv6)}
}

func (f Filter) mute(c *nftables.Conn) {
	c.AddTable(deviceTable)
	drop := func(devices []string, protocols []uint16) {
		for _, device := range devices {
			chain := c.AddChain(&nftables.Chain{
				Table: deviceTable, Name: device, Device: device, Type: nftables.ChainTypeFilter,
				Hooknum: nftables.ChainHookIngress, Priority: nftables.ChainPriorityFilter,
			})
			for _, protocol := range protocols {
				nft.Add(c, chain, nft.Meta(expr.MetaKeyPROTOCOL, short(protocol)), nft.Verdict(expr.VerdictDrop))
			}
		}
	}
	ipv4 := []uint16{unix.ETH_P_IP, unix.ETH_P_ARP}
	drop(f.Muted, rule.Pick(f.Family, ipv4, []uint16{unix.ETH_P_IPV6}))
	drop(f.Deaf, ipv4)
	drop(f.Tunnels, append(ipv4, unix.ETH_P_IPV6))
}

// clamp relies on the kernel, which only ever lowers the option.
func (f Filter) clamp(c *nftables.Conn, name string, hook *nftables.ChainHook, side expr.MetaKey) {
	const optionMSS = 2
	chain := c.AddChain(&nftables.Chain{
		Table: f.ipTable(), Name: name, Type: nftables.ChainTypeFilter, Hooknum: hook, Priority: nftables.ChainPriorityMangle,
	})
	syns := gate(c, chain, tcpFlags(inet.SYN, inet.SYN))
	for _, device := range f.Mesh {
		nft.Add(c, syns, nft.Device(side, device), []expr.Any{
			&expr.Immediate{Register: 1, Data: short(f.MSS)},
			&expr.Exthdr{Op: expr.ExthdrOpTcpopt, SourceRegister: 1, Type: optionMSS, Offset: 2, Len: 2},
		})
	}
}

// tcpFlags matches the TCP segments whose flags under mask are as wanted.
func tcpFlags(mask, want byte) []expr.Any {
	const flagsOffset = 13
	return append(nft.Meta(expr.MetaKeyL4PROTO, []byte{unix.IPPROTO_TCP}),
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: flagsOffset, Len: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{mask}, Xor: []byte{0}},
		&expr.Cmp{Register: 1, Data: []byte{want}})
}

func udpTo(port uint16) []expr.Any {
	return append(nft.Meta(expr.MetaKeyL4PROTO, []byte{unix.IPPROTO_UDP}),
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: 2, Len: 2},
		&expr.Cmp{Register: 1, Data: short(port)})
}

func short(n uint16) []byte { return binary.BigEndian.AppendUint16(nil, n) }

package host

import (
	"encoding/binary"
	"os"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/nft"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
)

// Places in a tunnel packet, from its UDP header on. The label is the inner frame's destination.
const (
	vniOffset     = 8 + 4
	labelOffset   = 8 + 8
	pathIDSize    = 3
	labelIDOffset = labelOffset + len(rule.MAC{}) - pathIDSize
)

func (f Filter) guardTunnels(c *nftables.Conn) error {
	senders, err := f.addSenders(c)
	if err != nil {
		return err
	}
	// The switch knows a path by the label alone, so that must be the sender's as the VNI is.
	chain := addFilterChain(c, f.ipTable(), "tunnels", nftables.ChainHookInput)
	f.acceptFromMesh(c, gate(c, chain, udpTo(TunnelPort), f.sentBy(senders, vniOffset), f.sentBy(senders, uint32(labelIDOffset))))
	dropTunnels(c, chain, TunnelPort, sparePort)
	// The receiving device listens on both IP versions.
	for _, table := range f.otherIPTables() {
		dropTunnels(c, addFilterChain(c, c.AddTable(table), "tunnels", nftables.ChainHookInput), TunnelPort, sparePort)
	}
	f.guardForwarding(c)
	return nil
}

// guardForwarding keeps tunnel packets of the access side and the uplink out of
// the mesh. Masqueraded, they would pass for this router's own. Other people's
// VXLAN has no label and passes, unless a fragment ends before that shows.
func (f Filter) guardForwarding(c *nftables.Conn) {
	chain := gate(c, addFilterChain(c, f.ipTable(), "strangers", nftables.ChainHookForward), udpTo(TunnelPort))
	f.acceptFromMesh(c, chain)
	prefix, mask := steer.LabelPattern()
	size := uint32(len(prefix))
	nft.Add(c, chain, []expr.Any{
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: labelOffset, Len: size},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: size, Mask: mask, Xor: make([]byte, size)},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: prefix},
	}, nft.Verdict(expr.VerdictAccept))
	dropTunnels(c, chain, TunnelPort)
}

func (f Filter) acceptFromMesh(c *nftables.Conn, chain *nftables.Chain) {
	for _, device := range f.Mesh {
		nft.Add(c, chain, nft.Device(expr.MetaKeyIIFNAME, device), nft.Verdict(expr.VerdictAccept))
	}
}

// otherIPTables is the table of the IP version that the mesh does not use, if the kernel has that version.
func (f Filter) otherIPTables() []*nftables.Table {
	if _, err := os.Stat("/proc/sys/net/ipv6"); err != nil {
		return nil
	}
	return []*nftables.Table{{Name: tableName, Family: rule.Pick(f.Family, nftables.TableFamilyIPv6, nftables.TableFamilyIPv4)}}
}

func (f Filter) addSenders(c *nftables.Conn) (*nftables.Set, error) {
	senders := &nftables.Set{
		Table: f.ipTable(), Name: "senders", Concatenation: true,
		KeyType: nftables.MustConcatSetType(rule.Pick(f.Family, nftables.TypeIPAddr, nftables.TypeIP6Addr), nftables.TypeMark),
	}
	if err := c.AddSet(senders, nil); err != nil {
		return nil, err
	}
	const perMessage = 1024 // a netlink attribute holds 64 KiB
	for peers := range slices.Chunk(f.Senders, perMessage) {
		elements := make([]nftables.SetElement, len(peers))
		for i, p := range peers {
			elements[i].Key = binary.BigEndian.AppendUint32(p.Addr.AsSlice(), uint32(p.Path)<<8)
		}
		if err := c.SetAddElements(senders, elements); err != nil {
			return nil, err
		}
	}
	return senders, nil
}

// sentBy matches if the packet's source may send into the path whose id is at
// offset. The kernel fills the rest of the id's register with zeros.
func (f Filter) sentBy(senders *nftables.Set, offset uint32) []expr.Any {
	sourceOffset, sourceLen := rule.Pick[uint32](f.Family, 12, 8), rule.Pick[uint32](f.Family, 4, 16)
	return []expr.Any{
		&expr.Payload{DestRegister: unix.NFT_REG32_00, Base: expr.PayloadBaseNetworkHeader, Offset: sourceOffset, Len: sourceLen},
		&expr.Payload{DestRegister: unix.NFT_REG32_00 + sourceLen/4, Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: pathIDSize},
		&expr.Lookup{SourceRegister: unix.NFT_REG32_00, SetName: senders.Name, SetID: senders.ID},
	}
}

func addFilterChain(c *nftables.Conn, table *nftables.Table, name string, hook *nftables.ChainHook) *nftables.Chain {
	return c.AddChain(&nftables.Chain{
		Table: table, Name: name, Type: nftables.ChainTypeFilter, Hooknum: hook, Priority: nftables.ChainPriorityFilter,
	})
}

func dropTunnels(c *nftables.Conn, chain *nftables.Chain, ports ...uint16) {
	for _, port := range ports {
		nft.Add(c, chain, udpTo(port), []expr.Any{&expr.Counter{}}, nft.Verdict(expr.VerdictDrop))
	}
}

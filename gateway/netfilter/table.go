package netfilter

import (
	"encoding/binary"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"go4.org/netipx"

	"github.com/olsdn/olsdn/internal/nft"
)

const (
	forwardChain = "forward"
	// burst lets the largest packet that a driver may have merged pass the least cap.
	burst = 1 << 16
)

// write replaces the table in one step, so no packet leaves without NAT meanwhile.
func (s Settings) write(mesh []string) error {
	c, table := nft.NewBatch(), s.table()
	c.DelTable(c.AddTable(table))
	c.AddTable(table)
	forward := c.AddChain(&nftables.Chain{
		Table: table, Name: forwardChain, Type: nftables.ChainTypeFilter,
		Hooknum: nftables.ChainHookForward, Priority: nftables.ChainPriorityFilter,
	})
	s.limit(c, forward, "down", s.Cap, expr.MetaKeyIIFNAME, expr.MetaKeyOIFNAME, mesh)
	s.limit(c, forward, "up", s.UploadCap, expr.MetaKeyOIFNAME, expr.MetaKeyIIFNAME, mesh)
	if s.NAT {
		if err := s.masquerade(c, forward); err != nil {
			return err
		}
	}
	return c.Flush()
}

// limit gives all mesh devices one bucket. It drops and does not queue, and so
// leaves the uplink's qdisc to the admin and to the priorities.
func (s Settings) limit(c *nftables.Conn, forward *nftables.Chain, name string, rate uint64, uplinkSide, meshSide expr.MetaKey, mesh []string) {
	if rate == 0 {
		return
	}
	bucket := c.AddChain(&nftables.Chain{Table: forward.Table, Name: name})
	nft.Add(c, bucket, []expr.Any{
		&expr.Limit{Type: expr.LimitTypePktBytes, Rate: rate / 8, Over: true, Unit: expr.LimitTimeSecond, Burst: burst}, &expr.Counter{},
	}, nft.Verdict(expr.VerdictDrop))
	for _, device := range mesh {
		nft.Add(c, forward, nft.Device(uplinkSide, s.Uplink), nft.Device(meshSide, device), nft.Jump(bucket.Name))
	}
}

func (s Settings) masquerade(c *nftables.Conn, forward *nftables.Chain) error {
	public := &nftables.Set{Table: forward.Table, Name: "public", Interval: true, KeyType: nftables.TypeIPAddr}
	source := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: 12, Len: 4}
	if s.IPv6 {
		public.KeyType, source.Offset, source.Len = nftables.TypeIP6Addr, 8, 16
	}
	if err := c.AddSet(public, nil); err != nil {
		return err
	}
	const perMessage = 1024 // a netlink attribute holds 64 KiB
	for elements := range slices.Chunk(s.publicElements(), perMessage) {
		if err := c.SetAddElements(public, elements); err != nil {
			return err
		}
	}
	private := append(nft.Device(expr.MetaKeyOIFNAME, s.Uplink),
		source, &expr.Lookup{SourceRegister: 1, SetName: public.Name, SetID: public.ID, Invert: true})
	nat := c.AddChain(&nftables.Chain{
		Table: forward.Table, Name: "masquerading", Type: nftables.ChainTypeNAT,
		Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource,
	})
	nft.Add(c, nat, private, []expr.Any{&expr.Masq{}})
	// Before Linux 4.18, replies are translated back only if this hook has a chain too.
	c.AddChain(&nftables.Chain{
		Table: forward.Table, Name: "replies", Type: nftables.ChainTypeNAT,
		Hooknum: nftables.ChainHookPrerouting, Priority: nftables.ChainPriorityNATDest,
	})
	// NAT skips a packet that fits no connection, which would leave with its private source.
	none := make([]byte, 4)
	nft.Add(c, forward, private, []expr.Any{
		&expr.Ct{Register: 1, Key: expr.CtKeySTATE},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: binary.NativeEndian.AppendUint32(nil, expr.CtStateBitINVALID), Xor: none},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: none},
	}, nft.Verdict(expr.VerdictDrop))
	return nil
}

// publicElements merges the prefixes, since the kernel refuses intervals that overlap.
func (s Settings) publicElements() (elements []nftables.SetElement) {
	var merged netipx.IPSetBuilder
	for _, prefix := range s.Public {
		if prefix.Addr().Is6() == s.IPv6 {
			merged.AddPrefix(prefix)
		}
	}
	set, _ := merged.IPSet() // it fails only for a prefix that is not valid
	for _, r := range set.Ranges() {
		elements = append(elements, nftables.SetElement{Key: r.From().AsSlice()})
		if end := r.To().Next(); end.IsValid() {
			elements = append(elements, nftables.SetElement{Key: end.AsSlice(), IntervalEnd: true})
		}
	}
	return elements
}

package nudge

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
)

// maxConnections bounds those that are nudged.
const maxConnections = 1 << 14

type tuple struct{ from, to netip.AddrPort }

// translatedTo returns the open TCP connections whose source NAT has made one
// of the addresses, as their clients see them. It reads the table piece by
// piece, since a small router has no room for a copy.
func translatedTo(family int, addrs []netip.Addr) (found []tuple, err error) {
	req := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_CTNETLINK<<8|nl.IPCTNL_MSG_CT_GET, unix.NLM_F_DUMP)
	req.AddData(&nl.Nfgenmsg{NfgenFamily: uint8(family), Version: nl.NFNETLINK_V0})
	err = req.ExecuteIter(unix.NETLINK_NETFILTER, 0, func(message []byte) bool {
		entry := message[min(nl.SizeofNfgenmsg, len(message)):]
		const established = 3
		state := attribute(entry, nl.CTA_PROTOINFO, nl.CTA_PROTOINFO_TCP, nl.CTA_PROTOINFO_TCP_STATE)
		sent, reply := tupleOf(attribute(entry, nl.CTA_TUPLE_ORIG)), tupleOf(attribute(entry, nl.CTA_TUPLE_REPLY))
		if slices.Equal(state, []byte{established}) && sent.from.IsValid() && sent.to.IsValid() &&
			sent.from.Addr() != reply.to.Addr() && slices.Contains(addrs, reply.to.Addr()) {
			found = append(found, sent)
		}
		return len(found) < maxConnections
	})
	if err != nil && !errors.Is(err, nl.ErrDumpInterrupted) {
		return nil, fmt.Errorf("listing connections, which needs nf_conntrack_netlink: %w", err)
	}
	return found, nil
}

func tupleOf(attrs []byte) tuple {
	end := func(v4, v6, port uint16) netip.AddrPort {
		addr, ok := netip.AddrFromSlice(slices.Concat(attribute(attrs, nl.CTA_TUPLE_IP, v4), attribute(attrs, nl.CTA_TUPLE_IP, v6)))
		number := attribute(attrs, nl.CTA_TUPLE_PROTO, port)
		if !ok || len(number) != 2 {
			return netip.AddrPort{}
		}
		return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(number))
	}
	return tuple{end(nl.CTA_IP_V4_SRC, nl.CTA_IP_V6_SRC, nl.CTA_PROTO_SRC_PORT), end(nl.CTA_IP_V4_DST, nl.CTA_IP_V6_DST, nl.CTA_PROTO_DST_PORT)}
}

// attribute returns the value at a path of nested attributes, or nil.
func attribute(value []byte, path ...uint16) []byte {
	for _, want := range path {
		list := value
		value = nil
		for kind, inner := range kernel.Attributes(list) {
			if kind == want {
				value = inner
			}
		}
	}
	return value
}

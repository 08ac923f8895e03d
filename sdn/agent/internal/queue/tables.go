package queue

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/nft"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
)

// The transaction is built here. The library cannot write "fwd", and has each
// rule echoed, which takes kilobytes of the kernel's memory.

const tableName = host.QueueTable

// families are those of our two tables: on devices, and in the IP layer.
var families = [...]uint8{unix.NFPROTO_NETDEV, unix.NFPROTO_INET}

// batch is one transaction.
type batch struct {
	data []byte
	err  error
}

func (b *batch) put(kind, flags uint16, family uint8, resource uint16, attrs ...*nl.RtAttr) {
	start := len(b.data)
	b.data = native.AppendUint16(native.AppendUint16(append(b.data, word(0)...), kind), unix.NLM_F_REQUEST|flags)
	b.data = append(b.data, make([]byte, 8)...) // sequence number and port
	b.data = be.AppendUint16(append(b.data, family, unix.NFNETLINK_V0), resource)
	for _, a := range attrs {
		b.data = append(b.data, a.Serialize()...)
	}
	native.PutUint32(b.data[start:], uint32(len(b.data)-start))
}

// commit returns the first refusal. The kernel has answered by the time that it has taken the batch.
func (b *batch) commit() error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_NETFILTER)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	room := len(b.data) + 4096
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, room) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, room) // in a user namespace; sending shows whether it was enough
	}
	if err := unix.Sendto(fd, b.data, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return err
	}
	reply := make([]byte, unix.NLMSG_HDRLEN+4)
	_, err = unix.Read(fd, reply)
	if errors.Is(err, unix.ENOBUFS) { // there were too many refusals to keep
		_, err = unix.Read(fd, reply)
	}
	switch {
	case errors.Is(err, unix.EAGAIN):
		return nil
	case err != nil:
		return err
	}
	return unix.Errno(-int32(native.Uint32(reply[unix.NLMSG_HDRLEN:])))
}

// replaceTables puts what fill adds in the place of our tables. With no fill they are removed.
func replaceTables(fill func(devices, routed table)) error {
	b := new(batch)
	b.put(unix.NFNL_MSG_BATCH_BEGIN, 0, 0, unix.NFNL_SUBSYS_NFTABLES)
	tables := [...]table{{b, families[0]}, {b, families[1]}}
	for _, t := range tables {
		t.put(unix.NFT_MSG_NEWTABLE) // so that there is one to delete
		t.put(unix.NFT_MSG_DELTABLE)
		if fill != nil {
			t.put(unix.NFT_MSG_NEWTABLE)
		}
	}
	if fill != nil {
		fill(tables[0], tables[1])
	}
	b.put(unix.NFNL_MSG_BATCH_END, 0, 0, unix.NFNL_SUBSYS_NFTABLES)
	if b.err == nil {
		b.err = b.commit()
	}
	if b.err != nil {
		return fmt.Errorf("writing the nftables tables %s, which need Linux 5.16 with the netdev family and its fwd: %w", tableName, b.err)
	}
	return nil
}

func listTables() ([]*nftables.Table, error) {
	return nft.Tables(tableName, nftables.TableFamily(families[0]), nftables.TableFamily(families[1]))
}

// tablesInForce reports whether they are still there. Reloading a firewall often flushes them.
func tablesInForce() bool {
	present, _ := listTables() // writing them again reports the error
	return len(present) == len(families)
}

func removeTables() error {
	if present, err := listTables(); len(present) == 0 {
		return err
	}
	return replaceTables(nil)
}

type table struct {
	batch  *batch
	family uint8
}

func text(kind int, s string) *nl.RtAttr { return nl.NewRtAttr(kind, nl.ZeroTerminated(s)) }

// put relies on the table's name being the first attribute of tables, chains and rules alike.
func (t table) put(command uint16, attrs ...*nl.RtAttr) {
	var flags uint16
	if command != unix.NFT_MSG_DELTABLE {
		flags = unix.NLM_F_CREATE | unix.NLM_F_APPEND
	}
	t.batch.put(unix.NFNL_SUBSYS_NFTABLES<<8|command, flags, t.family, 0, append(attrs, text(unix.NFTA_TABLE_NAME, tableName))...)
}

type chain struct {
	table table
	name  string
}

func (t table) chain(name string) chain {
	t.put(unix.NFT_MSG_NEWCHAIN, text(unix.NFTA_CHAIN_NAME, name))
	return chain{t, name}
}

// hook adds a base chain. It comes after the admin's usual ones, so it sees their marks and not what they drop.
func (t table) hook(name string, number uint32, device string) chain {
	const priority = 300
	hook := nl.NewRtAttr(unix.NLA_F_NESTED|unix.NFTA_CHAIN_HOOK, nil)
	hook.AddRtAttr(unix.NFTA_HOOK_HOOKNUM, be.AppendUint32(nil, number))
	hook.AddRtAttr(unix.NFTA_HOOK_PRIORITY, be.AppendUint32(nil, priority))
	if device != "" {
		hook.AddChild(text(unix.NFTA_HOOK_DEV, device))
	}
	t.put(unix.NFT_MSG_NEWCHAIN, text(unix.NFTA_CHAIN_NAME, name), text(unix.NFTA_CHAIN_TYPE, "filter"), hook)
	return chain{t, name}
}

// label names a chain of the device by its index, since nft cannot read every name back.
func (h hook) label(prefix string) string { return prefix + strconv.Itoa(h.index) }

func (c chain) add(parts ...terms) {
	const element = unix.NLA_F_NESTED | unix.NFTA_LIST_ELEM
	list := nl.NewRtAttr(unix.NLA_F_NESTED|unix.NFTA_RULE_EXPRESSIONS, nil)
	for _, e := range slices.Concat(parts...) {
		if _, is := e.(forward); is {
			fwd := list.AddRtAttr(element, nil)
			fwd.AddChild(text(unix.NFTA_EXPR_NAME, "fwd"))
			fwd.AddRtAttr(unix.NLA_F_NESTED|unix.NFTA_EXPR_DATA, nil).AddRtAttr(unix.NFTA_FWD_SREG_DEV, be.AppendUint32(nil, 1))
			continue
		}
		data, err := expr.Marshal(c.table.family, e)
		c.table.batch.err = errors.Join(c.table.batch.err, err)
		list.AddRtAttr(element, data)
	}
	c.table.put(unix.NFT_MSG_NEWRULE, text(unix.NFTA_RULE_CHAIN, c.name), list)
}

// forward sends the packet out of the device in register 1. An IFB device sends it back.
type forward struct{ expr.Any }

func forwardTo(device int) terms {
	return terms{&expr.Immediate{Register: 1, Data: word(uint32(device))}, forward{}}
}

func goTo(chain string) terms { return terms{&expr.Verdict{Kind: expr.VerdictGoto, Chain: chain}} }

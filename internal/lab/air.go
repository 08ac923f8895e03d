package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	airMTU    = 9000
	lossScale = 1_000_000
	// waysPerBatch keeps a batch and its acknowledgements within the socket's buffers.
	waysPerBatch = 24
)

// air carries every radio link and cable. It is one bridge, in a namespace of
// its own, with a port for each mesh interface. Its filter passes a frame only
// between ports that are linked, through a chain for that way, which drops the
// way's share of frames and picks its rate. No router sees any of this, and no
// carrier changes.
type air struct {
	node   *Node
	bridge netlink.Link
	nft    *nftables.Conn
	table  *nftables.Table
	ports  int
}

func (l *Lab) connectMesh() error {
	l.air = &air{node: &Node{Name: "lab.air", lab: l}}
	if err := l.air.create(); err != nil {
		return err
	}
	for _, n := range l.routers {
		for _, iface := range n.Ifaces {
			if iface.Medium == PointToPoint {
				continue
			}
			if err := l.air.plug(iface); err != nil {
				return err
			}
		}
	}
	var bridged []*way
	for i, w := range l.ways {
		if w.from.Medium != PointToPoint {
			bridged = append(bridged, w)
		} else if i%2 == 0 {
			if err := l.connectTunnel(w, l.ways[i+1]); err != nil {
				return err
			}
		}
	}
	if err := l.air.addFilter(bridged); err != nil {
		return fmt.Errorf("filtering the bridge, which needs nftables' bridge family in the kernel: %w", err)
	}
	return l.apply(l.ways)
}

func (a *air) create() (err error) {
	err = a.node.create(map[string]string{
		"net/ipv6/conf/default/disable_ipv6":  "1",
		"net/bridge/bridge-nf-call-iptables":  "0",
		"net/bridge/bridge-nf-call-ip6tables": "0",
		"net/bridge/bridge-nf-call-arptables": "0",
	})
	if err != nil {
		return err
	}
	if a.bridge, err = a.node.addBridge("air"); err != nil {
		return err
	}
	a.nft, err = a.node.nftables()
	return err
}

func (n *Node) addBridge(name string) (netlink.Link, error) {
	attrs := netlink.NewLinkAttrs()
	// A fixed address, or the bridge takes a new one as ports come.
	attrs.Name, attrs.HardwareAddr = name, []byte{2, 0, 192, 168, byte(n.number), 1}
	if err := n.Netlink.LinkAdd(&netlink.Bridge{LinkAttrs: attrs, MulticastSnooping: new(false)}); err != nil {
		return nil, fmt.Errorf("adding a bridge: %w", err)
	}
	return n.raise(name, 0)
}

// nftables opens a lasting connection: closing one waits for the kernel to retire old rules.
func (n *Node) nftables() (conn *nftables.Conn, err error) {
	err = n.ns.onKeeper(func() error {
		conn, err = nftables.New(nftables.AsLasting())
		return err
	})
	if err == nil {
		n.lab.closeLater(closerFunc(conn.CloseLasting))
	}
	return conn, err
}

func (a *air) plug(iface *Iface) error {
	if a.ports++; a.ports > maxPorts {
		return fmt.Errorf("a lab holds at most %d radio and cable interfaces", maxPorts)
	}
	return a.plugAs(fmt.Sprint("port", a.ports), iface)
}

// Recreate deletes a radio or cable interface and makes it again, with another
// index, as when its driver is reloaded.
func (i *Iface) Recreate() error {
	l := i.node.lab
	l.mu.Lock()
	defer l.mu.Unlock()
	port, err := l.air.node.Netlink.LinkByIndex(i.port)
	if err == nil {
		err = l.air.node.Netlink.LinkDel(port)
	}
	if err == nil {
		err = l.air.plugAs(port.Attrs().Name, i) // the port keeps its index, by which the filter knows it
	}
	if err != nil {
		return fmt.Errorf("recreating %s:%s: %w", i.node.Name, i.Name, err)
	}
	i.shaped = false
	arriving := slices.DeleteFunc(slices.Clone(l.ways), func(w *way) bool { return w.to != i })
	for _, w := range arriving {
		w.shapedAt = 0
	}
	return l.apply(arriving)
}

func (a *air) plugAs(name string, iface *Iface) error {
	if err := addVethAt(a.node, name, iface.port, iface.node, iface.Name, iface.MAC); err != nil {
		return err
	}
	if _, err := iface.node.raise(iface.Name, iface.MTU, iface.Addrs...); err != nil {
		return err
	}
	port, err := a.node.raise(name, airMTU)
	if err != nil {
		return err
	}
	iface.port = port.Attrs().Index
	if err := a.node.enslave(port, a.bridge); err != nil {
		return err
	}
	if iface.Medium == Radio && a.node.lab.Scenario.Overhear {
		return a.unlearn(port)
	}
	return nil
}

// unlearn makes the bridge flood what is meant for a port. The bridge may have
// learned its address already, from a frame that the kernel sent by itself.
func (a *air) unlearn(port netlink.Link) error {
	if err := a.node.Netlink.LinkSetLearning(port, false); err != nil {
		return err
	}
	entries, err := a.node.Netlink.NeighList(port.Attrs().Index, unix.AF_BRIDGE)
	for _, e := range entries {
		if e.MasterIndex != 0 && e.State&netlink.NUD_PERMANENT == 0 {
			e.Flags = netlink.NTF_MASTER
			err = errors.Join(err, a.node.Netlink.NeighDel(&e))
		}
	}
	return err
}

// enslave adds a port to a bridge. The kernel notes a new carrier up to a
// second late, unless someone asks for the link; until then the port is dead.
func (n *Node) enslave(port, bridge netlink.Link) error {
	if err := n.Netlink.LinkSetMaster(port, bridge); err != nil {
		return err
	}
	_, err := n.Netlink.LinkByIndex(port.Attrs().Index)
	return err
}

func (a *air) chain(w *way) *nftables.Chain {
	return &nftables.Chain{Table: a.table, Name: fmt.Sprint("way", w.id)}
}

func (a *air) addRule(chain *nftables.Chain, exprs ...expr.Any) {
	a.nft.AddRule(&nftables.Rule{Table: a.table, Chain: chain, Exprs: exprs})
}

func (a *air) addFilter(ways []*way) error {
	a.table = a.nft.AddTable(&nftables.Table{Family: nftables.TableFamilyBridge, Name: "air"})
	forward := a.nft.AddChain(&nftables.Chain{
		Table: a.table, Name: "forward", Type: nftables.ChainTypeFilter,
		Hooknum: nftables.ChainHookForward, Priority: nftables.ChainPriorityFilter, Policy: new(nftables.ChainPolicyDrop),
	})
	linked := &nftables.Set{
		Table: a.table, Name: "linked", IsMap: true,
		ID:      1, // left at 0, it comes from a counter that the library does not lock
		KeyType: nftables.MustConcatSetType(nftables.TypeIFIndex, nftables.TypeIFIndex), DataType: nftables.TypeVerdict,
	}
	if err := a.nft.AddSet(linked, nil); err != nil {
		return err
	}
	a.addRule(forward,
		&expr.Meta{Key: expr.MetaKeyIIF, Register: unix.NFT_REG32_00},
		&expr.Meta{Key: expr.MetaKeyOIF, Register: unix.NFT_REG32_01},
		&expr.Lookup{SourceRegister: unix.NFT_REG32_00, IsDestRegSet: true, SetName: linked.Name, SetID: linked.ID})
	for batch := range slices.Chunk(ways, waysPerBatch) {
		var elements []nftables.SetElement
		for _, w := range batch {
			key := binary.NativeEndian.AppendUint32(nil, uint32(w.from.port))
			elements = append(elements, nftables.SetElement{
				Key:         binary.NativeEndian.AppendUint32(key, uint32(w.to.port)),
				VerdictData: &expr.Verdict{Kind: expr.VerdictGoto, Chain: a.nft.AddChain(a.chain(w)).Name},
			})
		}
		if err := a.nft.SetAddElements(linked, elements); err != nil {
			return err
		}
		if err := a.nft.Flush(); err != nil {
			return err
		}
	}
	return a.nft.Flush()
}

// queueRules rewrites a way's chain at the next flush. An empty chain drops everything.
func (a *air) queueRules(w *way) {
	chain := a.chain(w)
	a.nft.FlushChain(chain)
	if w.cut || w.loss >= 1 {
		return
	}
	var rule []expr.Any
	if w.loss > 0 {
		rule = append(rule,
			&expr.Numgen{Register: 1, Modulus: lossScale, Type: unix.NFT_NG_RANDOM},
			&expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderHton, Len: 4, Size: 4},
			&expr.Cmp{Op: expr.CmpOpGte, Register: 1, Data: binary.BigEndian.AppendUint32(nil, uint32(w.loss*lossScale))})
	}
	if w.rate > 0 {
		// HTB reads a priority that names one of its classes as that class.
		rule = append(rule,
			&expr.Immediate{Register: 1, Data: binary.NativeEndian.AppendUint32(nil, w.class())},
			&expr.Meta{Key: expr.MetaKeyPRIORITY, SourceRegister: true, Register: 1})
	}
	a.addRule(chain, append(rule, &expr.Verdict{Kind: expr.VerdictAccept})...)
}

func (w *way) class() uint32 { return netlink.MakeHandle(1, uint16(w.id)) }

// shape gives a way its class on the receiver's port.
func (a *air) shape(w *way) error {
	nl, root := a.node.Netlink, netlink.MakeHandle(1, 0)
	if !w.to.shaped {
		if err := nl.QdiscAdd(netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: w.to.port, Handle: root, Parent: netlink.HANDLE_ROOT})); err != nil {
			return fmt.Errorf("adding HTB: %w", err)
		}
		w.to.shaped = true
	}
	err := nl.ClassReplace(netlink.NewHtbClass(
		netlink.ClassAttrs{LinkIndex: w.to.port, Handle: w.class(), Parent: root},
		netlink.HtbClassAttrs{Rate: uint64(w.rate), Buffer: w.rate.burst(), Cbuffer: w.rate.burst(), Quantum: fullFrame}))
	if err != nil {
		return fmt.Errorf("adding an HTB class: %w", err)
	}
	// The class sets the rate. This leaf is there for its limit on the queue.
	return nl.QdiscReplace(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: w.to.port, Handle: netlink.MakeHandle(uint16(w.id+1), 0), Parent: w.class()},
		Rate:       uint64(maxRate / 8), Buffer: netlink.Xmittime(uint64(maxRate/8), maxRate.burst()), Limit: w.rate.queue(),
	})
}

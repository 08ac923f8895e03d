package queue

import (
	"net/netip"
	"reflect"
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/nft"
	"github.com/olsdn/olsdn/internal/probe"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/api"
)

// smallPacket is the length up to which a gateway's own packets go first on its
// uplink. That covers ARP, health probes and BGP's keepalives, and no transfer.
const smallPacket = 512

// filter is what we keep in nftables.
type filter struct {
	subnet   netip.Prefix
	olsrPort uint16
	orders   Orders
	hooks    []hook
	uplink   int // its device, or zero
}

// into returns the filter that feeds these shapers, and no other.
func (f filter) into(shapers map[string]shaper) *filter {
	f.hooks = slices.Clone(f.hooks)
	for i, h := range f.hooks {
		f.hooks[i].into = shapers[h.queue].index
	}
	return &f
}

func (f *filter) equal(o *filter) bool { return reflect.DeepEqual(f, o) }

// apply replaces the tables in one step.
func (f *filter) apply() error {
	return replaceTables(func(devices, routed table) {
		classify := f.addClasses(devices)
		onMesh := f.addMesh(devices, classify)
		for _, h := range f.hooks {
			f.addHook(devices, h, classify, onMesh)
		}
		f.addTunnels(routed)
		if f.uplink != 0 {
			f.addUplink(routed)
		}
	})
}

func (f *filter) priority(r rank) []byte { return word(sendMajor | r.minor(f.orders.Policy)) }

// The chains that put a packet in a queue, and that mark it first.
func queueAs(r rank) terms { return goTo("queue_" + r.String()) }
func markAs(r rank) terms  { return goTo("mark_" + r.String()) }

// addClasses returns the chain that ranks and marks any packet.
//
// The next router must come to the same rank. So a packet that its DSCP ranked
// keeps that, and such classes come last, where no packet has a mark of ours.
func (f *filter) addClasses(t table) chain {
	for r := range ranks {
		t.chain("queue_" + r.String()).add(terms{&expr.Immediate{Register: 1, Data: f.priority(r)}, setPriority()})
		mark := t.chain("mark_" + r.String())
		for _, v := range versions {
			mark.add(ethType(v.ethType), v.mark(r.dscp()))
		}
		mark.add(queueAs(r))
	}
	classify := t.chain("classify")
	rank := func(c api.Class, verdict terms) {
		for _, selected := range selectors(c) {
			classify.add(selected, verdict)
		}
	}
	for _, c := range f.sessions() {
		rank(c, markAs(controlRank))
	}
	for _, c := range f.orders.Classes {
		if c.DSCP == 0 {
			rank(c, markAs(rankOf(c.Priority)))
		}
	}
	for _, c := range f.orders.Classes {
		if c.DSCP != 0 {
			rank(c, queueAs(rankOf(c.Priority)))
		}
	}
	classify.add(markAs(rankOf(api.Ordinary)))
	return classify
}

// sessions selects those with this router's controller, and with any other.
func (f *filter) sessions() (list []api.Class) {
	if f.subnet.IsValid() {
		list = append(list, api.Class{Src: f.subnet, Dst: f.subnet, Proto: unix.IPPROTO_TCP, DstPorts: onlyPort(api.DefaultPort)})
	}
	if c := f.orders.Controller; c.IsValid() && (c.Port() != api.DefaultPort || !f.subnet.IsValid()) {
		list = append(list, api.Class{Src: f.subnet, Dst: only(c.Addr()), Proto: unix.IPPROTO_TCP, DstPorts: onlyPort(c.Port())})
	}
	return list
}

// addMesh returns the chain that all mesh interfaces share. Only in a tunnel
// between two routers is a mark believed, since its entry has set it.
func (f *filter) addMesh(t table, classify chain) chain {
	tunnelled := t.chain("tunnelled")
	for r := controlRank; r < ranks; r++ {
		for _, v := range versions {
			tunnelled.add(ethType(v.ethType), v.marked(r.dscp()), queueAs(r))
		}
	}
	tunnelled.add(markAs(rankOf(api.Ordinary)))

	const hopLimit, notForwarded = 7, 255
	c := t.chain("mesh")
	c.add(ethType(unix.ETH_P_ARP), queueAs(linkRank))
	c.add(ethType(unix.ETH_P_PAE), queueAs(linkRank))
	c.add(ipv6.selects(api.Class{Proto: ipv6.icmp}), field(hopLimit, notForwarded), queueAs(linkRank))
	between := api.Class{Src: f.subnet, Dst: f.subnet, Proto: unix.IPPROTO_UDP}
	if ipv4.allows(f.subnet) { // a later fragment has no port
		c.add(ipv4.selects(between), fragmentOffset(expr.CmpOpNeq), goTo(tunnelled.name))
	}
	between.DstPorts = onlyPort(host.TunnelPort)
	for _, v := range versions {
		if v.allows(f.subnet) {
			c.add(v.selects(between), goTo(tunnelled.name))
		}
	}
	c.add(goTo(classify.name))
	return c
}

func (f *filter) addHook(t table, h hook, classify, onMesh chain) {
	var wanted terms // by the queue
	egress := t.hook(h.label("leaving_"), unix.NF_NETDEV_EGRESS, h.name)
	if h.role == outlet {
		wanted = rankedFor(receiveMajor)
	} else {
		c := t.chain(h.label("rank_"))
		switch h.role {
		case mesh:
			f.addNeighbourly(c, h.addrs)
			c.add(goTo(onMesh.name))
		case uplink:
			c.add(rankedFor(sendMajor), terms{&expr.Verdict{Kind: expr.VerdictReturn}})
			c.add(terms{
				loadMeta(expr.MetaKeyLEN), &expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderHton, Len: 4, Size: 4},
				compare(expr.CmpOpLte, be.AppendUint32(nil, smallPacket)),
			}, queueAs(controlRank))
			c.add(goTo(classify.name))
		default:
			for _, v := range versions {
				c.add(ethType(v.ethType), goTo(classify.name))
			}
			c.add(queueAs(controlRank)) // probes and heartbeats
		}
		egress.add(nft.Jump(c.name))
	}
	if h.into != 0 {
		egress.add(wanted, forwardTo(h.into))
	}
}

// addNeighbourly ranks the OLSR packets and liveness probes that come from the interface's own addresses.
func (f *filter) addNeighbourly(c chain, addrs []netip.Addr) {
	const most = 16
	for _, addr := range addrs[:min(len(addrs), most)] {
		v := versionOf(addr)
		c.add(v.selects(api.Class{Src: only(addr), Proto: unix.IPPROTO_UDP, SrcPorts: onlyPort(f.olsrPort), DstPorts: onlyPort(f.olsrPort)}), queueAs(linkRank))
		for _, kind := range []uint8{v.echoRequest, v.echoAnswer} {
			c.add(v.selects(api.Class{Src: only(addr), Proto: v.icmp}), field(v.payload, kind), field(v.payload+4, short(probe.EchoID)...), queueAs(linkRank))
		}
	}
}

// addTunnels marks the outer header by the rank that the inner packet got as
// it entered the tunnel device. Fragments are made later, and inherit the mark.
func (f *filter) addTunnels(t table) {
	output := t.hook("tunnels", unix.NF_INET_LOCAL_OUT, "")
	forward := t.hook("clients", unix.NF_INET_FORWARD, "")
	for _, v := range versions {
		if !v.allows(f.subnet) {
			continue
		}
		vxlan := v.selects(api.Class{Proto: unix.IPPROTO_UDP, DstPorts: onlyPort(host.TunnelPort)})
		for r := controlRank; r < ranks; r++ {
			output.add(meta(expr.MetaKeyPRIORITY, f.priority(r)), vxlan, v.mark(r.dscp()))
		}
		// After NAT a client's own VXLAN would pass for the router's.
		if f.subnet.IsValid() {
			forward.add(vxlan, within(v.src, expr.CmpOpNeq, f.subnet), within(v.src+v.addrLen, expr.CmpOpEq, f.subnet), v.mark(0))
		}
	}
}

// addUplink ranks what is forwarded to and from the uplink, on the clients' side of NAT.
func (f *filter) addUplink(t table) {
	classify, device := nft.Jump(f.addClasses(t).name), word(uint32(f.uplink))
	c := t.hook("uplink", unix.NF_INET_FORWARD, "")
	c.add(meta(expr.MetaKeyOIF, device), classify)
	c.add(meta(expr.MetaKeyIIF, device), classify)
	c.add(meta(expr.MetaKeyIIF, device), terms{loadMeta(expr.MetaKeyPRIORITY), bits(word(0xffff), word(receiveMajor)), setPriority()})
}

func setPriority() expr.Any {
	return &expr.Meta{Key: expr.MetaKeyPRIORITY, SourceRegister: true, Register: 1}
}

func rankedFor(major uint32) terms {
	return terms{loadMeta(expr.MetaKeyPRIORITY), bits(word(0xffff<<16), word(0)), compare(expr.CmpOpEq, word(major))}
}

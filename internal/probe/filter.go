package probe

import "golang.org/x/sys/unix"

// So many neighbours fit a filter, whose jumps span 255 instructions. With more
// busy ones, all traffic is muted until the next round.
const maxMuted, maxSilent = 44, 8

// Offsets that a filter reads facts about the packet from; see Linux's filter.h.
const (
	ancillary  = 1<<32 - 0x1000
	atProtocol = ancillary + 0
	atPktType  = ancillary + 4
)

type program []unix.SockFilter

func load(size uint16, offset uint32) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_ABS | size, K: offset}
}

var (
	accept = program{{Code: unix.BPF_RET | unix.BPF_K, K: snapLength}}
	reject = program{{Code: unix.BPF_RET | unix.BPF_K}}
)

// when runs then if the value at offset equals want, and else goes on after it.
func when(size uint16, offset, want uint32, then ...program) program {
	return branch(size, offset, unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: want}, then)
}

// whenSet runs then if the byte at offset has one of the bits.
func whenSet(offset, bits uint32, then ...program) program {
	return branch(unix.BPF_B, offset, unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JSET | unix.BPF_K, K: bits}, then)
}

func branch(size uint16, offset uint32, test unix.SockFilter, then []program) program {
	body := join(then...)
	test.Jf = uint8(len(body))
	return join(program{load(size, offset), test}, body)
}

func join(parts ...program) (all program) {
	for _, part := range parts {
		all = append(all, part...)
	}
	return all
}

func attach(fd int, p program) error {
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER,
		&unix.SockFprog{Len: uint16(len(p)), Filter: &p[0]})
}

// tapFilter passes outgoing data that is not muted, answers to probes, and data from silent neighbours.
func (p *Prober) tapFilter() program {
	return join(
		when(unix.BPF_W, atPktType, unix.PACKET_OUTGOING,
			when(unix.BPF_W, atProtocol, uint32(p.trafficType()), p.trafficFilter()), reject),
		when(unix.BPF_W, atPktType, unix.PACKET_HOST, p.answerFilter(),
			when(unix.BPF_W, atProtocol, uint32(p.trafficType()), p.silentFilter())),
		reject)
}

func whenMAC(offset uint32, mac MAC, then program) program {
	return when(unix.BPF_W, offset+2, be.Uint32(mac[2:]), when(unix.BPF_H, offset, uint32(be.Uint16(mac[:])), then))
}

func (p *Prober) silentFilter() (filter program) {
	for _, mac := range p.silent {
		if !p.ethernet() {
			return p.dataFilter()
		}
		filter = join(filter, whenMAC(uint32(len(mac)), mac, p.dataFilter()))
	}
	return filter
}

func (p *Prober) answerFilter() program {
	switch {
	case !p.ethernet():
		return nil
	case p.Addr.Is4():
		return when(unix.BPF_W, atProtocol, unix.ETH_P_ARP, when(unix.BPF_H, ethernetHeader+6, arpReply, accept))
	}
	return when(unix.BPF_W, atProtocol, unix.ETH_P_IPV6, when(unix.BPF_B, ethernetHeader+6, unix.IPPROTO_ICMPV6,
		when(unix.BPF_B, ethernetHeader+ipv6Header, neighborAdvert, accept)))
}

func (p *Prober) trafficFilter() program {
	if len(p.muted) > maxMuted || len(p.muted) > 0 && !p.ethernet() {
		return reject
	}
	var filter program
	if p.ethernet() {
		filter = whenSet(0, 1, reject) // broadcast or multicast
	}
	for _, mac := range p.muted {
		filter = join(filter, whenMAC(0, mac, reject))
	}
	return join(filter, p.dataFilter())
}

// dataFilter passes all but OLSR, neighbour discovery and probes. If those
// counted, two routers would keep each other probing for ever.
func (p *Prober) dataFilter() program {
	var ip uint32
	if p.ethernet() {
		ip = ethernetHeader
	}
	// Control packets have no IP options.
	protocol, payload, icmp := ip+9, ip+ipv4Header, uint32(unix.IPPROTO_ICMP)
	var discovery program
	if p.Addr.Is6() {
		protocol, payload, icmp = ip+6, ip+ipv6Header, unix.IPPROTO_ICMPV6
		discovery = join(when(unix.BPF_B, payload, neighborSolicitation, reject), when(unix.BPF_B, payload, neighborAdvert, reject))
	}
	return join(
		when(unix.BPF_B, protocol, unix.IPPROTO_UDP, when(unix.BPF_H, payload+2, uint32(p.Port), reject)),
		when(unix.BPF_B, protocol, icmp, discovery, when(unix.BPF_H, payload+4, EchoID, reject)),
		accept)
}

// echoFilter passes the answers to this device's pings. A raw IPv4 socket sees the IP header.
func (p *Prober) echoFilter() program {
	start, reply := uint32(ipv4Header), uint32(echoReply4)
	if p.Addr.Is6() {
		start, reply = 0, echoReply6
	}
	return join(when(unix.BPF_B, start, reply, when(unix.BPF_W, start+4, p.echoMark(), accept)), reject)
}

package host

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/rule"
)

// Traffic returns the bytes that the named devices have sent and received in all.
func Traffic(devices []string) uint64 {
	in, out := TrafficEachWay(devices)
	return in + out
}

// TrafficEachWay returns the bytes that the named devices have received, and those that they have sent.
func TrafficEachWay(devices []string) (in, out uint64) {
	const received, sent = 0, 8              // columns
	table, _ := os.ReadFile("/proc/net/dev") // without it nothing seems to move
	for line := range strings.Lines(string(table)) {
		name, numbers, _ := strings.Cut(line, ":")
		if !slices.Contains(devices, strings.TrimSpace(name)) {
			continue
		}
		for i, text := range strings.Fields(numbers) {
			if n, err := strconv.ParseUint(text, 10, 64); err == nil && i == received {
				in += n
			} else if err == nil && i == sent {
				out += n
			}
		}
	}
	return in, out
}

const (
	echoCount = 5
	echoGap   = 50 * time.Millisecond
	// echoLimit is how long all of an Echo may take.
	echoLimit = 1500 * time.Millisecond

	icmpEchoReply  = 0
	icmpEcho       = 8
	icmp6Echo      = 128
	icmp6EchoReply = 129
	icmpLen        = 8
)

// Echo returns the median round trip of a few pings, or zero if none is answered.
func Echo(ctx context.Context, to netip.Addr, ttl int) time.Duration {
	socket, err := dialICMP(to, ttl)
	if err != nil {
		return 0
	}
	defer socket.Close()
	family, id, start := rule.FamilyOf(to), uint16(rand.Uint32()), time.Now()
	var sent []time.Time
	var took []time.Duration
	packet := make([]byte, 128)
	for len(took) < echoCount && time.Since(start) < echoLimit && ctx.Err() == nil {
		if n := len(sent); n < echoCount && time.Since(start) >= time.Duration(n)*echoGap {
			sent = append(sent, time.Now())
			_, _ = socket.Write(echoRequest(family, id, uint16(n))) // as good as lost
		}
		_ = socket.SetReadDeadline(time.Now().Add(echoGap))
		n, _ := socket.Read(packet)
		if seq, ok := parseEchoReply(family, packet[:n], id); ok && seq < len(sent) {
			took = append(took, time.Since(sent[seq]))
		}
	}
	if len(took) == 0 {
		return 0
	}
	slices.Sort(took)
	return took[len(took)/2]
}

// SendICMP sends one message from this router, and does not wait.
func SendICMP(to netip.Addr, message []byte) error {
	const ttl = 64
	socket, err := dialICMP(to, ttl)
	if err != nil {
		return err
	}
	defer socket.Close()
	_, err = socket.Write(message)
	return err
}

func dialICMP(to netip.Addr, ttl int) (*os.File, error) {
	domain, protocol, level, option := unix.AF_INET6, unix.IPPROTO_ICMPV6, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS
	var peer unix.Sockaddr = &unix.SockaddrInet6{Addr: to.As16()}
	if to.Is4() {
		domain, protocol, level, option = unix.AF_INET, unix.IPPROTO_ICMP, unix.IPPROTO_IP, unix.IP_TTL
		peer = &unix.SockaddrInet4{Addr: to.As4()}
	}
	fd, err := unix.Socket(domain, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
	if err != nil {
		return nil, err
	}
	if err = unix.SetsockoptInt(fd, level, option, ttl); err == nil {
		err = unix.Connect(fd, peer)
	}
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), "icmp"), nil
}

// echoRequest has the checksum for IPv4. For IPv6 the kernel writes it.
func echoRequest(family rule.Family, id, seq uint16) []byte {
	sum := icmpEcho<<8 + uint32(id) + uint32(seq)
	packet := []byte{rule.Pick[byte](family, icmpEcho, icmp6Echo), 0}
	for _, word := range []uint16{^uint16(sum + sum>>16), id, seq} {
		packet = binary.BigEndian.AppendUint16(packet, word)
	}
	return packet
}

// parseEchoReply reads what a raw socket gives, which has an IP header only for IPv4.
func parseEchoReply(family rule.Family, packet []byte, id uint16) (seq int, ok bool) {
	if len(packet) == 0 {
		return 0, false
	}
	icmp := packet[rule.Pick(family, min(4*int(packet[0]&0x0f), len(packet)), 0):]
	if len(icmp) < icmpLen || icmp[0] != rule.Pick[byte](family, icmpEchoReply, icmp6EchoReply) || binary.BigEndian.Uint16(icmp[4:]) != id {
		return 0, false
	}
	return int(binary.BigEndian.Uint16(icmp[6:])), true
}

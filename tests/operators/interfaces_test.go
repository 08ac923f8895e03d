package operators

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// cable joins eth9 of two nodes, and gives each the address that goes with it.
func cable(t *testing.T, a, b *lab.Node, addrA, addrB string) {
	t.Helper()
	labtest.Sh(t, a, fmt.Sprintf("ip link add eth9 type veth peer name eth9 netns %d", b.Daemon().Pid))
	labtest.Sh(t, a, "ip link set eth9 up; ip addr add "+addrA+" dev eth9")
	labtest.Sh(t, b, "ip link set eth9 up; ip addr add "+addrB+" dev eth9")
}

func TestInterfacesComeAndGo(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		addr := func(i int) string { return fmt.Sprintf(pick(ipv6, "10.7.0.%d/32", "fd07::%d/128"), i) }
		var conf strings.Builder
		fmt.Fprintf(&conf, "IpVersion %s\nInterface \"eth9\"", pick(ipv6, "4", "6"))
		for i := range 999 {
			fmt.Fprintf(&conf, ` "absent%d"`, i)
		}
		conf.WriteString(" {\nHelloInterval 0.5\nHelloValidityTime 5.0\nMidInterval 1.0\nMidValidityTime 5.0\n}\n")
		routers := lab.Routers(lab.OLSR, "a b")
		routers[0].WholeConf, routers[1].WholeConf = conf.String(), conf.String()
		l := labtest.Start(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b"), IPv6: ipv6})
		a, b := l.Node("a"), l.Node("b")
		reach := func(from *lab.Node, i int) {
			t.Helper()
			eventually(t, func() error { return from.Reach(netip.MustParsePrefix(addr(i)).Addr()) })
		}
		waitLog(t, a.Daemon(), " started ", 1)

		t.Log("late")
		cable(t, a, b, addr(1), addr(2))
		reach(a, 2)

		t.Log("vanished, and made again")
		labtest.Sh(t, a, "ip link del eth9")
		waitLog(t, a.Daemon(), "interface out of use", 1)
		cable(t, a, b, addr(1), addr(2))
		reach(a, 2)

		t.Log("without a carrier")
		labtest.Sh(t, b, "ip link set eth9 down")
		waitNoRoute(t, a, addr(2))
		labtest.Sh(t, b, "ip link set eth9 up; ip addr replace "+addr(2)+" dev eth9")
		reach(a, 2)

		t.Log("a further address, and then only that")
		uses := logged(a, "interface in use")
		labtest.Sh(t, a, "ip addr add "+addr(3)+" dev eth9"+pick(ipv6, "", " nodad"))
		reload(t, a)
		upgrade(t, a)
		if strings.Contains(a.Log(), addr(3)) || logged(a, "interface in use") != uses+1 {
			t.Error("a further address disturbed the interface")
		}
		labtest.Sh(t, a, "ip addr del "+addr(1)+" dev eth9")
		reach(b, 3)
	})
}

func TestPointToPointBesideOlsrd(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		routers := lab.Routers(lab.Olsrd, "a b c")
		routers[1].Kind = lab.OLSR
		l := converged(t, lab.Scenario{
			Routers: routers, Fast: true, IPv6: ipv6, HostAddrs: true,
			Links: []lab.Link{{A: "a", B: "b", Medium: lab.PointToPoint, MTU: 1280}, {A: "b", B: "c"}},
		})
		eventually(t, func() error { return l.Node("a").Reach(l.Node("c").Addr) })
	})
}

// headers returns the IP and UDP header fields of an OLSR packet that n sends,
// but for lengths, checksums and numbers.
func headers(t *testing.T, n *lab.Node) (fields string) {
	t.Helper()
	capture, err := n.Capture("wlan0")
	labtest.Must(t, err)
	defer capture.Stop()
	eventually(t, func() error {
		for _, p := range capture.Packets() {
			if d, ok := p.UDP(); ok && p.Out {
				ip := p.Frame[14:]
				tos, flags, ttl := ip[1], ip[6], ip[8]
				if d.Src.Addr().Is6() {
					tos, flags, ttl = ip[0]<<4|ip[1]>>4, 0, ip[7]
				}
				fields = fmt.Sprintf("%s > %s at %x, tos %#x, flags %#x, ttl %d", d.Src, d.Dst, p.Frame[:6], tos, flags, ttl)
				return nil
			}
		}
		return errors.New("nothing sent")
	})
	return fields
}

func TestPacketsAreAddressedAsOlsrdDoes(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		ipv6              bool
		setUp, conf, opts string
	}{
		"no broadcast address": {setUp: "ip addr flush wlan0; ip addr add 10.0.0.1/16 dev wlan0"},
		"subnet broadcast":     {setUp: "ip addr flush wlan0; ip addr add 10.0.0.1/16 brd + dev wlan0; ip addr add 10.8.0.1/24 dev wlan0"},
		"unicast":              {conf: "TosValue 16\nOlsrPort 6980", opts: "Ip4Broadcast 10.0.0.2"},
		"source":               {setUp: "ip addr add 10.8.0.1/24 dev wlan0", opts: "Ip4Broadcast 255.255.255.255\nIPv4Src 10.8.0.1"},
		"IPv6":                 {ipv6: true},
		"IPv6 group":           {ipv6: true, setUp: "ip addr add fd08::1/64 dev wlan0 nodad", opts: "IPv6Multicast ff0e::1\nIPv6Src fd08::/64"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			routers := []lab.Router{{Name: "a", Kind: lab.Olsrd, Manual: true, Conf: c.conf, IfaceConf: c.opts}, {Name: "b", Kind: lab.None}}
			a := labtest.Start(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b"), Fast: true, IPv6: c.ipv6}).Node("a")
			labtest.Sh(t, a, c.setUp)
			labtest.Must(t, a.Start())
			want := headers(t, a)
			labtest.Must(t, a.Swap(lab.OLSR))
			expectSame(t, want, headers(t, a))
		})
	}
}

func TestFailingSendsAreLoggedOnceAndRecover(t *testing.T) {
	t.Parallel()
	routers := lab.Routers(lab.OLSR, "a b")
	routers[0].Manual = true
	l := labtest.Start(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b"), Fast: true})
	a := l.Node("a")
	labtest.Sh(t, a, `nft 'add table ip t; add chain ip t out { type filter hook output priority 0; }; add rule ip t out udp dport 698 counter drop'`)
	start(t, a)
	eventually(t, func() error {
		var dropped int
		_, counter, _ := strings.Cut(labtest.Sh(t, a, "nft list table ip t"), "packets ")
		if _, err := fmt.Sscan(counter, &dropped); err != nil || dropped < 5 {
			return fmt.Errorf("%d sends failed", dropped)
		}
		return nil
	})
	labtest.Sh(t, a, "nft delete table ip t")
	labtest.Converge(t, l)
	if lines := logged(a, "cannot send"); lines != 1 {
		t.Errorf("%d lines about it", lines)
	}
}

func TestMalformedPacketsAreCountedAndLoggedSparingly(t *testing.T) {
	t.Parallel()
	l := converged(t, lab.Scenario{Routers: lab.Routers(lab.OLSR, "a b"), Links: lab.Links("a-b"), Fast: true})
	a := l.Node("a")
	conn, err := l.Node("b").Dial("udp", netip.AddrPortFrom(a.Addr, 698).String())
	labtest.Must(t, err)
	defer conn.Close()
	for size := range 200 {
		_, err := conn.Write([]byte(strings.Repeat("\xff", size+1)))
		labtest.Must(t, err)
	}
	// The reply shows that the packets before it have arrived.
	eventually(t, func() error { return l.Node("b").Reach(a.Addr) })
	reload(t, a)
	labtest.Must(t, l.Converged())
	labtest.Must(t, a.Stop())
	if lines := logged(a, "malformed packet dropped"); lines == 0 || lines > 40 || logged(a, " malformed=200 ") != 1 {
		t.Errorf("%d lines about it, or a wrong count", lines)
	}
}
